"""Small files in the markets' own formats and in further publishers' tables, and what each must read as."""

import json

from tests.series.samples import lines, meter, price


def sdat(*blocks):
    """Each block is a kind of point, a product, and its volumes, of which a pair is a volume with a condition."""
    parts = []
    for kind, product, volumes in blocks:
        observations = "".join(
            f"<r:Observation><r:Position><r:Sequence>{at}</r:Sequence></r:Position>"
            f"<r:Volume>{volume}</r:Volume>{f'<r:Condition>{condition}</r:Condition>' * bool(condition)}"
            "</r:Observation>"
            for at, (volume, condition) in enumerate((v if isinstance(v, tuple) else (v, 0) for v in volumes), 1)
        )
        parts.append(
            "<r:MeteringData><r:Interval><r:StartDateTime>2025-06-01T10:00:00Z</r:StartDateTime>"
            "<r:EndDateTime>2025-06-01T10:30:00Z</r:EndDateTime></r:Interval>"
            "<r:Resolution><r:Resolution>15</r:Resolution><r:Unit>MIN</r:Unit></r:Resolution>"
            f"<r:{kind}MeteringPoint><r:VSENationalID>CH01</r:VSENationalID></r:{kind}MeteringPoint>"
            f"<r:Product><r:ID><r:ebIXCode>{product}</r:ebIXCode></r:ID><r:MeasureUnit>KWH</r:MeasureUnit></r:Product>"
            f"{observations}</r:MeteringData>"
        )
    return f'<r:ValidatedMeteredData_16 xmlns:r="http://www.strom.ch">{"".join(parts)}</r:ValidatedMeteredData_16>'


def consumption_record(codes):
    series = "".join(
        f'<EnergyData MeterCode="1-1:{code}" UOM="KWH"><EP><DTF>2025-06-01T12:00:00+02:00</DTF>'
        f"<DTT>2025-06-01T12:15:00+02:00</DTT><MM>L2</MM><BQ>{kwh}</BQ></EP></EnergyData>"
        for code, kwh in codes.items()
    )
    return (
        '<ConsumptionRecord xmlns="urn:x"><ProcessDirectory><MeteringPoint>AT01</MeteringPoint>'
        f"<Energy>{series}</Energy></ProcessDirectory></ConsumptionRecord>"
    )


def mscons(*segments):
    opening = ("UNB+UNOC:3+1:500+2:500+250602:0600+1", "UNH+1+MSCONS:D:04B:UN:2.4c", "UNS+D", "LOC+172+DE01")
    return "UNA:+,? '" + "".join(f"{segment}'\n" for segment in (*opening, *segments, "UNT+9+1", "UNZ+1+1"))


def quantity(flag, kwh, first, last):
    return f"QTY+{flag}:{kwh}", f"DTM+163:20250601{first}?+00:303", f"DTM+164:20250601{last}?+00:303"


def eloverblik(business_type):
    flags = enumerate(["A04", "A03", "A02"], 1)
    points = [{"position": str(at), "out_Quantity.quantity": "0.5", "out_Quantity.quality": flag} for at, flag in flags]
    period = {"resolution": "PT15M", "timeInterval": {"start": "2025-06-01T10:00:00Z"}, "Point": points}
    return {"mRID": "5713", "businessType": business_type, "measurement_Unit.name": "KWH", "Period": [period]}


QUARTERS = [f"{at // 4 % 24:02}:{at % 4 * 15:02}" for at in range(97)]
MSCONS = mscons(
    *("LIN+1", "PIA+5+1-1?:1.29.0:SRW", *quantity(220, "1,5", 1000, 1015), *quantity(67, "0,25", 1015, 1030)),
    *("LIN+2", "PIA+5+1-1?:2.29.0:SRW", *quantity(220, "0", 1000, 1015), *quantity(220, "2", 1015, 1030)),
    *("LIN+3", "PIA+5+1-1?:3.29.0:SRW", *quantity(220, "9", 1000, 1015)),
)

MARKET_SAMPLES = {
    "SDAT with both directions, an estimate, reactive energy and a community's part": (
        sdat(
            ("Consumption", 8716867000030, [1.5, (0.5, 56)]),
            ("Consumption", 2404050010123, [1, 0.25]),
            ("Consumption", 8716867000047, [9, 9]),
            ("Production", 8716867000030, [0, 3]),
        ),
        meter("sdat-ch", "2025-06-01T10:00", 15, 2, 3, estimated=1) | {"bought_kwh": 1.25},
    ),
    "ebUtilities for a community's consumer, whose shares have an export's code": (
        consumption_record({"1.9.0 G.01": 2, "2.9.0 G.02": 7, "2.9.0 G.03": 1.5}),
        meter("ebutilities", "2025-06-01T10:00", 15, 2, estimated=1) | {"bought_kwh": 1.5},
    ),
    "ebUtilities for a community's producer": (
        consumption_record({"2.9.0 G.01": 10, "2.9.0 G.01T": 4, "2.9.0 P.01T": 1}),
        meter("ebutilities", "2025-06-01T10:00", 15, None, 10, estimated=1) | {"sold_kwh": 3},
    ),
    "MSCONS with both directions, a substitute and reactive energy": (
        MSCONS,
        meter("mscons", "2025-06-01T10:00", 15, 1.75, 2, estimated=1),
    ),
    "MSCONS with one start and step for all its values": (
        mscons("DTM+163:202506011200?+02:303", "DTM+672:15:806", "LIN+1", "PIA+5+1-1?:1.5.0", "QTY+220:4", "QTY+220:2"),
        meter("mscons", "2025-06-01T10:00", 15, 1.5),
    ),
    "Enedis Data Connect": (
        json.dumps(
            {
                "meter_reading": {
                    "usage_point_id": "00000000000001",
                    "reading_type": {"unit": "W", "measurement_kind": "power"},
                    "interval_reading": [{"value": "500", "date": "2025-06-01 12:30:00", "interval_length": "PT30M"}],
                }
            }
        ),
        meter("enedis", "2025-06-01T10:00", 30, 0.25),
    ),
    "Enedis R63 with production": (
        json.dumps(
            {
                "mesures": [
                    {
                        "idPrm": "00000000000001",
                        "grandeur": [
                            {"grandeurMetier": side, "grandeurPhysique": "PA", "unite": "W"}
                            | {"points": [{"v": watts, "d": "2025-06-01 12:15:00", "p": "PT15M", "n": "R"}]}
                            for side, watts in (("CONS", "400"), ("PROD", "2000"))
                        ],
                    }
                ]
            }
        ),
        meter("enedis", "2025-06-01T10:00", 15, 0.1, 0.5),
    ),
    "OMIE's report for a day of 23 hours": (
        lines(
            "OMIE - Mercado de electricidad;Fecha Emisión :29/03/2025 - 13:20;;30/03/2025;Precio (EUR/MWh);",
            ";" + ";".join(map(str, range(1, 24))),
            "Precio marginal en el sistema español (EUR/MWh);" + " 12,50;" * 23,
            "Precio marginal en el sistema portugués (EUR/MWh);" + " 99,00;" * 23,
            "Energía total del mercado Ibérico (MWh);" + "20.123,4;" * 23,
        ),
        price("omie", "2025-03-29T23:00", 60, 12.5, "ES"),
    ),
    "OMIE's marginal prices by the quarter-hour": (
        lines("MARGINALPDBC;", *(f"2025;10;26;{period};99.00;40.25;" for period in range(1, 101)), "*"),
        price("omie", "2025-10-25T22:00", 15, 40.25, "ES"),
    ),
    "Energinet": (
        lines(
            "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
            *(f"2025-06-01 {hour}:00;2025-06-01 {hour + 2}:00;DK1;373,0;50,0" for hour in (10, 11)),
        ),
        price("energinet", "2025-06-01T10:00", 60, 50, "DK1"),
    ),
    "Stromnetz Graz with a total beside its tariffs": (
        lines(
            "Ablesezeitpunkt,Zaehlerstand Gesamt - 1.8.0,Verbrauch Gesamt - 1.8.0,Verbrauch Hochtarif - 1.8.1,Status",
            "2025-06-01T12:15:00.000+02:00,800.25,0.25,0.25,VAL",
            "2025-06-01T12:30:00.000+02:00,800.75,0.5,0.5,VAL",
            "2025-06-01T12:45:00.000+02:00,800.75,,,VAL",
            "2025-06-01T13:00:00.000+02:00,801,0.25,0.25,VAL",
        ),
        meter("stromnetz-graz", "2025-06-01T10:00", 15, 1),
    ),
    "IKB": (
        lines('"Datum","AT0051000000001 ab 01.06.2025 12:15"', '"01.06.2025 12:15","0.25"', '"01.06.2025 12:30","0.5"'),
        meter("ikb", "2025-06-01T10:00", 15, 0.75),
    ),
    "e-distribuzione": (
        lines(
            ";".join(["Giorno", *(f"{QUARTERS[at]}-{QUARTERS[at + 1]}" for at in range(96))]),
            "02/06/2025" + ";0,125" * 96,
        ),
        meter("e-distribuzione", "2025-06-01T22:00", 15, 12),
    ),
    "E-REDES with measured values beside the registered ones": (
        lines(
            "Data;Hora;Consumo medido na IC, Ativa (kW);Consumo registado (kW);Estado;Injeção registada (kW);Estado",
            "2025/06/01;12:15;9,0;1,0;Real;0,0;Real",
            "2025/06/01;12:30;9,0;2,0;Estimado;4,0;Real",
        ),
        meter("e-redes", "2025-06-01T10:00", 15, 0.75, 1, estimated=1),
    ),
    "Fingrid's Datahub with netted values beside the meter's": (
        lines(
            "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
            "640000000000000001;8716867000030;PT1H;kWh;BN01;2025-06-01T10:00:00Z;1,500000;OK",
            "640000000000000001;8716867000030;PT1H;kWh;BN02;2025-06-01T10:00:00Z;1,000000;OK",
        ),
        meter("fingrid-datahub", "2025-06-01T10:00", 60, 1.5),
    ),
    "DSMR-reader": (
        lines(
            "Hour Start,Electricity 1 (Low),Electricity 2 (Normal),Electricity 1 Returned,Electricity 2 Returned,Gas",
            "2025-06-01T06:00:00+02:00,0.5,0,0.125,0,7",
            "2025-06-01T07:00:00+02:00,0,0.25,0,1,7",
        ),
        meter("dsmr-reader", "2025-06-01T04:00", 60, 0.75, 1.125),
    ),
    "SlimmeMeterPortal": (
        lines(
            "datum_tijd;levering_normaal;levering_laag;teruglevering_normaal;teruglevering_laag;buitentemperatuur",
            "01-06-2025 07:00:00 +0200;;0,25;;0,0;14,5",
            "01-06-2025 07:15:00 +0200;0,5;;0,125;;14,5",
        ),
        meter("slimmemeterportal", "2025-06-01T04:45", 15, 0.75, 0.125),
    ),
    "the Czech EDC": (
        lines(
            "Datum;Cas od;Cas do;IN-859182400999999901-D;OUT-859182400999999901-D",
            "01.06.2025;12:00;12:15;1,0;0,7;",
            "01.06.2025;12:15;12:30;0,5;0,0;",
        ),
        meter("edc", "2025-06-01T10:00", 15, None, 1.5),
    ),
    "Eloverblik, with an estimate and a missing value": (
        json.dumps(
            {"result": [{"MyEnergyData_MarketDocument": {"TimeSeries": [eloverblik("A04"), eloverblik("A01")]}}]}
        ),
        meter("eloverblik", "2025-06-01T10:00", 15, 1, 1, estimated=2),
    ),
}
