"""Small files with made-up values, one for each format and quirk, and what each must read as."""

import io
import json
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return saved.getvalue()


def lines(*rows):
    return "\n".join(rows) + "\n"


def nem12_day(day, value, flag="A", count=48, updated=""):
    return f"300,{day},{','.join([value] * count)},{flag},,,{updated},"


def green_button(*channels):
    """Each channel is a reading type's fields and its (start, seconds, value, quality) readings."""
    entries = ['<entry><link rel="self" href="/UsagePoint/7"/><content><e:UsagePoint/></content></entry>']
    for number, (fields, readings) in enumerate(channels):
        own = f"/UsagePoint/7/MeterReading/{number}"
        intervals = "".join(
            f"<e:IntervalReading><e:ReadingQuality><e:quality>{quality}</e:quality></e:ReadingQuality><e:timePeriod>"
            f"<e:duration>{seconds}</e:duration><e:start>{start}</e:start></e:timePeriod><e:value>{value}</e:value>"
            "</e:IntervalReading>"
            for start, seconds, value, quality in readings
        )
        kind = "".join(f"<e:{tag}>{value}</e:{tag}>" for tag, value in fields.items())
        entries += [
            f'<entry><link rel="self" href="{own}/IntervalBlock/1"/>'
            f"<e:IntervalBlock>{intervals}</e:IntervalBlock></entry>",
            f'<entry><link rel="self" href="/ReadingType/{number}"/><e:ReadingType>{kind}</e:ReadingType></entry>',
            f'<entry><link rel="self" href="{own}"/><link rel="related" href="/ReadingType/{number}"/>'
            "<e:MeterReading/></entry>",
        ]
    summary = "<entry><e:UsageSummary><e:value>999999</e:value></e:UsageSummary></entry>"
    return (
        f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{"".join(entries)}{summary}</feed>'
    )


def a44(*periods):
    """Each period is a start hour and an end hour on 1 June 2025, minutes, an auction, and prices by position."""
    series = "".join(
        "<TimeSeries><in_Domain.mRID>10Y1001A1001A82H</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>"
        f"<classificationSequence_AttributeInstanceComponent.position>{auction}"
        "</classificationSequence_AttributeInstanceComponent.position><curveType>A03</curveType><Period><timeInterval>"
        f"<start>2025-06-01T{first:02}:00Z</start><end>2025-06-01T{last:02}:00Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{p}</price.amount></Point>" for at, p in prices.items()
        )
        + "</Period></TimeSeries>"
        for first, last, minutes, auction, prices in periods
    )
    return f'<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:x">{series}</Publication_MarketDocument>'


def meter(form, start, minutes, drawn, fed=None, gap=0, estimated=0):
    figures = {"import_kwh": drawn, "export_kwh": fed, "gap_minutes": gap, "estimated_intervals": estimated}
    return {"format": form, "first_start_utc": f"{start}:00Z", "interval_minutes": minutes, **figures}


def price(form, start, minutes, mean, area=None, currency="EUR"):
    figures = {"mean_price": mean, "area": area, "currency": currency, "gap_minutes": 0}
    return {"format": form, "first_start_utc": f"{start}:00Z", "interval_minutes": minutes, **figures}


JUNE_S = 1_748_736_000
NEM12 = lines(
    "100,NEM12,202506030000,MDP,RETAILER",
    "200,NMI0000001,E1E2B1Q1,1,E1,N1,S1,kWh,30,",
    nem12_day("20250601", ".5", "V"),
    "400,1,4,S14,,",
    "400,5,48,A,,",
    "200,NMI0000001,E1E2B1Q1,2,E2,N2,S1,WH,15,",
    nem12_day("20250601", "100", count=96),
    "200,NMI0000001,E1E2B1Q1,3,B1,N3,S1,KWH,30,",
    nem12_day("20250601", "0.25"),
    "200,NMI0000001,E1E2B1Q1,4,Q1,N4,S1,kVArh,30,",
    nem12_day("20250601", "9"),
    "900",
)
EDA_ROWS = [
    ["Hinweis"],
    ["MeteringpointID", "AT01", "MM", "AT01", "MM", "AT02", "MM", "AT03", "TOTAL"],
    ["Period start", datetime(2025, 6, 1), "", datetime(2025, 6, 1)],
    [
        "Metercode",
        *("Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]", ""),
        *("Anteil gemeinschaftliche Erzeugung [KWH]", "", "Gesamte gemeinschaftliche Erzeugung [KWH]", ""),
        *("Keine Daten verfügbar", "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"),
    ],
    ["Spaltensumme / minimale Qualität", 77, "L3", 77, "L3", 77, "L1", "", 77],
    [datetime(2025, 6, 1), 1.125, "L1", 9, "L1", 2, "L1", "", 1.125],
    [datetime(2025, 6, 1, 0, 15), 0.5, "L3", 9, "L1", 3, "L1", "", 0.5],
]
ESB = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
ENEDIS = "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Grandeur metier;Unite"
HOURS = [{"deliveryStart": f"2025-06-01T0{h}:00:00Z", "deliveryEnd": f"2025-06-01T0{h + 1}:00:00Z"} for h in (0, 1)]

SAMPLES = {
    "NEM12 with several channels and flags": (NEM12, meter("nem12", "2025-05-31T14:00", 15, 33.6, 12, estimated=4)),
    "NEM12 in a zip beside a note": (
        zipped({"data.csv": NEM12, "readme.txt": "Your meter data."}),
        meter("nem12", "2025-05-31T14:00", 15, 33.6, 12, estimated=4),
    ),
    "NEM12 without its header, with a null day and a corrected one": (
        lines(
            "200,N1,E1,E1,E1,,S1,KWH,30,",
            nem12_day("20250601", "2", updated="20250605000000"),
            nem12_day("20250602", "0", "N"),
            "200,N1,E1,E1,E1,,S1,KWH,30,",
            nem12_day("20250603", "1"),
            nem12_day("20250601", "7", "E52", updated="20250602000000"),
        ),
        meter("nem12", "2025-05-31T14:00", 30, 144, gap=1440),
    ),
    "Green Button with net, demand and negative export": (
        green_button(
            ({"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": -1}, [(JUNE_S, 900, 5000, 8)]),
            ({"uom": 72, "flowDirection": 4}, [(JUNE_S, 900, 300, 0)]),
            ({"uom": 72, "flowDirection": 19}, [(JUNE_S, 900, -200, 0)]),
            ({"uom": 38, "flowDirection": 1}, [(JUNE_S, 900, 9000, 0)]),
        ),
        meter("green-button", "2025-06-01T00:00", 15, 0.5, 0.2, estimated=1),
    ),
    "Green Button with only a net": (
        green_button(({"uom": 72, "flowDirection": 4}, [(JUNE_S, 3600, 300, 0), (JUNE_S + 3600, 3600, -100, 0)])),
        meter("green-button", "2025-06-01T00:00", 60, 0.3, 0.1),
    ),
    "Green Button as CSV with inclusive ends": (
        lines(
            "Name,house-01",
            "",
            "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),NOTES",
            "Electric usage,2025-06-01,00:00,00:14,0.25,0.00,",
            "Electric usage,2025-06-01,00:15,00:29,0.50,0.10,* This data was estimated",
        ),
        meter("green-button", "2025-05-31T22:00", 15, 0.75, 0.1, estimated=2),
    ),
    "Fluvius with an interleaved autumn hour and blank volumes": (
        lines(
            "\ufeffVan datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Meter;Register;Volume;Eenheid;Validatiestatus",
            *(
                f'26-10-2025;{opens}:00;26-10-2025;{closes}:00;="541400000000000001";1SAG1;{rest}'
                for opens, closes in (("02:00", "02:15"), ("02:15", "02:30"), ("02:30", "02:45"), ("02:45", "03:00"))
                for flag in ("Gevalideerd", "Geschat")
                for rest in (f"Afname Nacht;0,125;kWh;{flag}", "Injectie Nacht;;kWh;Geen verbruik")
            ),
        ),
        meter("fluvius", "2025-10-26T00:00", 15, 1, 0, estimated=4),
    ),
    "Fluvius in French, with day, night and reactive registers": (
        lines(
            "Du (date);De (heure);Au (date);À (heure);Code EAN;Registre;Volume;Unité;Statut de validation",
            "02/06/2025;06:45:00;02/06/2025;07:00:00;5414;Prélèvement Nuit;1,500;kWh;Lu",
            "02/06/2025;07:00:00;02/06/2025;07:15:00;5414;Prélèvement Jour;2,250;kWh;Estimé",
            "02/06/2025;07:00:00;02/06/2025;07:15:00;5414;Prélèvement Inductif;9,000;kVArh;Lu",
        ).encode("cp1252"),
        meter("fluvius", "2025-06-02T04:45", 15, 3.75, estimated=1),
    ),
    "Enedis with a change of step and a blank": (
        lines(
            ENEDIS,
            "00000000000001;Courbe de charge;01/06/2025;30/06/2025;Energie active;Consommation;W",
            "Horodate;Valeur",
            *(f"2025-06-01T{at}:00+02:00;1000" for at in ("00:30", "01:00", "01:30", "02:00", "03:00")),
            "2025-06-01T04:00:00+02:00;",
            "2025-06-01T05:00:00+02:00;2000",
        ),
        meter("enedis", "2025-05-31T22:00", 30, 5, gap=60),
    ),
    "Enedis with the step and direction in each row": (
        lines(
            "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Unité;"
            "Horodate;Valeur;Nature;Pas",
            "00000000000001;2025-06-01;2025-06-30;PA;PROD;W;2025-06-01 12:15:00;2000;R;PT15M",
            "00000000000001;2025-06-01;2025-06-30;PRI;PROD;VAr;2025-06-01 12:15:00;50;R;PT15M",
        ),
        meter("enedis", "2025-06-01T10:00", 15, None, 0.5),
    ),
    "Enedis as a workbook": (
        workbook(
            {
                "Accueil": [["Export de données"]],
                "Puissance moyenne injectée": [
                    ["", "Début", "Fin", "Valeur (en kW)"],
                    ["", "01/06/2025 12:00:00", "01/06/2025 12:30:00", 1.234],
                ],
            }
        ),
        meter("enedis", "2025-06-01T10:00", 30, None, 0.617),
    ),
    "ESB in kW, newest first, across the autumn hour, with a gap": (
        lines(
            ESB,
            *(
                f"1,9,{value},Active {side} Interval (kW),26-10-2025 {at}"
                for at in ("03:00", "02:00", "01:30", "01:00", "01:30", "01:00", "00:30")
                for side, value in (("Export", "0.200"), ("Import", "1.000"))
            ),
        ),
        meter("esb-networks", "2025-10-25T23:00", 30, 3.5, 0.7, gap=30),
    ),
    "ESB daily running totals": (
        lines(
            ESB,
            *(f"1,9,{kwh},24 Hr Active Import Register (kWh),0{d}-01-2025 00:00" for d, kwh in ((2, 812.5), (1, 800))),
        ),
        meter("esb-networks", "2025-01-01T00:00", 1440, 12.5),
    ),
    "Elhub with both directions": (
        lines(
            "Fra;Til;Målenavn;Volum;Enhet;Kvalitet;Registreringstidspunkt",
            *(
                f"2025-06-01T00:00:00+02:00;2025-06-01T01:00:00+02:00;KWH 60 {rest};2025-06-02T09:00:00+02:00"
                for rest in ("Forbruk;2,125;kWh;Målt", "Produksjon;1,500;kWh;Estimert")
            ),
        ),
        meter("elhub", "2025-05-31T22:00", 60, 2.125, 1.5, estimated=1),
    ),
    "Elhub's older layout with decimal points": (
        lines("Fra;Til;KWH 60 Forbruk", "01.06.2025 00:00;01.06.2025 01:00;2.125"),
        meter("elhub", "2025-05-31T22:00", 60, 2.125),
    ),
    "Octopus with costs, across the spring change": (
        lines(
            "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
            "0.25000000000000000000, 7.1, 2025-03-30T00:30:00+00:00, 2025-03-30T02:00:00+01:00",
            "0.50000000000000000000, 9.3, 2025-03-30T02:00:00+01:00, 2025-03-30T02:30:00+01:00",
        ),
        meter("octopus", "2025-03-30T00:30", 30, 0.75),
    ),
    "CNMC with a day of 25 hours": (
        lines(
            "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
            *(f"ES01;26/10/2025;{hour};0,500;0,100;9,000;R" for hour in range(1, 26)),
            "ES01;27/10/2025;1;1,000;0,000;9,000;E",
        ),
        meter("cnmc", "2025-10-25T22:00", 60, 13.5, 2.5, estimated=2),
    ),
    "CNMC with a short day numbered by the clock": (
        lines(
            "cups;fecha;hora;consumo_kWh;metodoObtencion",
            *(f'"ES01";"2025/03/30";"{hour:02}:00";"1,000";"Real"' for hour in range(1, 25) if hour != 3),
        ),
        meter("cnmc", "2025-03-29T23:00", 60, 23),
    ),
    "i-DE in Wh": (
        lines(
            "CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh;",
            "ES01;2025/06/01 01:00;1;150;0;",
            "ES01;2025/06/01 02:00;1;250;50;",
        ),
        meter("cnmc", "2025-05-31T22:00", 60, 0.4, 0.05),
    ),
    "Netz NÖ across the spring change, with the community's columns": (
        lines(
            "\ufeffMesszeitpunkt;Verbrauch (kWh);Qualität;Restnetzbezug (kWh);",
            "30.03.2025 01:45;0,250;L1;0,100;",
            "30.03.2025 03:00;0,500;L2;;",
            "30.03.2025 03:15;0,750;L1;;",
        ),
        meter("netz-noe", "2025-03-30T00:30", 15, 1.5, estimated=1),
    ),
    "Netz NÖ feed-in": (
        lines("Messzeitpunkt;Gemessene Menge (kWh);", "01.06.2025 12:15;1,000;", "01.06.2025 12:30;2,000;"),
        meter("netz-noe", "2025-06-01T10:00", 15, None, 3),
    ),
    "Netz OÖ as an old binary workbook": (
        Path(__file__).with_name("netz_ooe.xls").read_bytes(),
        meter("netz-ooe", "2025-03-30T00:30", 15, 1.5, estimated=1),
    ),
    "Wiener Netze with trailing blanks": (
        lines(
            "Datum;Zeit von;Zeit bis;Verbrauchsweg 1 - AT0010000000000000001000000000001 - Einspeiser [kWh];;",
            "01.06.2025;23:30:00;23:45:00;0,25;;",
            "01.06.2025;23:45:00;00:00:00;0,5;;",
            "02.06.2025;00:00:00;00:15:00;;;",
        ),
        meter("wiener-netze", "2025-06-01T21:30", 15, None, 0.75),
    ),
    "Wiener Netze in E-Control's layout": (
        lines(
            "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;PV-Haus - Verbrauch [kWh]",
            "2025-06-01T00:15+02:00;QH;KWH;0,25",
            "2025-06-01T00:30+02:00;QH;KWH;0,5",
        ),
        meter("wiener-netze", "2025-05-31T22:00", 15, 0.75),
    ),
    "EDA's workbook": (
        workbook({"Übersicht": [["Zeitraum von", datetime(2025, 6, 1), 5]], "Energiedaten": EDA_ROWS}),
        meter("eda", "2025-05-31T22:00", 15, 1.625, 5, estimated=1),
    ),
    "ENTSO-E's old table with an empty spring hour and unpublished rows": (
        lines(
            '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
            '"30.03.2025 01:00 - 30.03.2025 02:00","10.00","EUR"',
            '"30.03.2025 02:00 - 30.03.2025 03:00","",""',
            '"30.03.2025 03:00 - 30.03.2025 04:00","-30.00","EUR"',
            '"30.03.2025 04:00 - 30.03.2025 05:00","-",""',
        ),
        price("entsoe-csv", "2025-03-30T00:00", 60, -10, "DE-LU"),
    ),
    "ENTSO-E's new table with named zones and two auctions": (
        lines(
            '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)"',
            *(
                f'"26/10/2025 {opens} - 26/10/2025 {closes}","BZN|AT","Sequence Sequence {auction}","{value}",""'
                for opens, closes in (("02:45:00 (CEST)", "02:00:00 (CET)"), ("02:00:00 (CET)", "02:15:00 (CET)"))
                for auction, value in ((2, "99.00"), (1, "20.00"))
            ),
        ),
        price("entsoe-csv", "2025-10-26T00:45", 15, 20, "AT"),
    ),
    "ENTSO-E's table in UTC and pounds": (
        lines('"MTU (UTC)","Day-ahead Price [GBP/MWh]"', '"01.06.2025 00:00 - 01.06.2025 01:00","55.5"'),
        price("entsoe-csv", "2025-06-01T00:00", 60, 55.5, currency="GBP"),
    ),
    "A44 with omitted points, mixed steps and a second auction": (
        a44((0, 2, 15, 2, {1: 999}), (0, 2, 60, 1, {1: 10}), (2, 3, 15, 1, {1: 20, 3: 60})),
        price("entsoe-a44", "2025-06-01T00:00", 15, 20, "DE-LU"),
    ),
    "SMARD with hourly prices in quarter-hour rows": (
        lines(
            "Datum von;Datum bis;Dänemark 1 [€/MWh] Originalauflösungen",
            "01.06.2025 00:00;01.06.2025 00:15;1.234,50",
            "01.06.2025 00:15;01.06.2025 00:30;-",
            "01.06.2025 00:30;01.06.2025 00:45;-",
            "01.06.2025 00:45;01.06.2025 01:00;-",
        ),
        price("smard", "2025-05-31T22:00", 60, 1234.5, "DK1"),
    ),
    "SMARD in English, with a wrong end at the clock change": (
        lines(
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
            "Mar 30, 2025 12:00 AM;Mar 30, 2025 1:00 AM;1,010.00",
            "Mar 30, 2025 1:00 AM;Mar 29, 2025 2:00 AM;20.00",
            "Mar 30, 2025 3:00 AM;Mar 30, 2025 4:00 AM;20.00",
        ),
        price("smard", "2025-03-29T23:00", 60, 350, "DE-LU"),
    ),
    "Nord Pool's old table in Latin-1, with a repeated hour": (
        lines(
            "Elspot Prices in NOK/MWh;;;",
            ";Hours;Tromsø;SYS",
            *(
                f"26-10-2025;0{hour}\xa0-\xa00{hour + 1};{value},5;1"
                for hour, value in ((1, 1), (2, 2), (2, 3), (3, 4))
            ),
        ).encode("latin-1"),
        price("nordpool", "2025-10-25T23:00", 60, 3, "NO4", "NOK"),
    ),
    "Nord Pool's web page named xls": (
        '<html><table><tr><td colspan="3">Elspot Prices in EUR/MWh</td></tr>'
        "<tr><td></td><td>Hours</td><td>SE3</td></tr>"
        "<tr><td>01-06-2025</td><td>23&nbsp;-&nbsp;00</td><td>12,50</td></tr></table></html>",
        price("nordpool", "2025-06-01T21:00", 60, 12.5, "SE3"),
    ),
    "Nord Pool's portal table": (
        lines(
            "Delivery Start (CET);Delivery End (CET);SE3 Price (SEK)", "01.06.2025 00:00:00;01.06.2025 00:15:00;410.25"
        ),
        price("nordpool", "2025-05-31T22:00", 15, 410.25, "SE3", "SEK"),
    ),
    "Nord Pool's portal answer": (
        json.dumps({"currency": "DKK", "multiAreaEntries": [h | {"entryPerArea": {"DK1": 1.234}} for h in HOURS]}),
        price("nordpool", "2025-06-01T00:00", 60, 1.234, "DK1", "DKK"),
    ),
    "Nord Pool's market data answer": (
        json.dumps(
            [{"deliveryArea": "SE4", "unit": "EUR/MWh", "currency": "EUR", "prices": [h | {"price": 8} for h in HOURS]}]
        ),
        price("nordpool", "2025-06-01T00:00", 60, 8, "SE4"),
    ),
    "aWATTar with a negative price": (
        json.dumps(
            {
                "data": [
                    {"start_timestamp": 1000 * JUNE_S, "end_timestamp": 1000 * (JUNE_S + 3600)}
                    | {"marketprice": -5.5, "unit": "Eur/MWh"}
                ]
            }
        ),
        price("awattar", "2025-06-01T00:00", 60, -5.5),
    ),
    "a long table of two meters": (
        lines(
            "Meter ID,Timestamp,Flow,kWh",
            *(
                f"{point},2025-06-01 00:{minute},{flow},1"
                for minute in ("00", "30")
                for point in ("A", "B")
                for flow in ("Consumption", "Generation")
            ),
        ),
        meter("table", "2025-05-31T22:00", 30, 4, 4),
    ),
}
