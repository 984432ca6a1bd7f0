# For configuration.yaml. Put your own entities in place of the three sensors and the number.

mqtt_statestream:
  base_topic: home
  include:
    entities: [sensor.grid_power, sensor.battery_level, sensor.battery_power]

automation peerwatt:
  - alias: Pass Peerwatt's setpoint to the battery
    mode: queued
    # Only a change writes to the inverter. Once the agent is gone, the sensor is unavailable and the battery stops.
    trigger:
      - platform: state
        entity_id: sensor.peerwatt_battery_setpoint
    action:
      - service: number.set_value
        target:
          entity_id: number.battery_setpoint
        data:
          value: "{{ trigger.to_state.state | float(0) }}"
