"""The headings of banks' tables in English, German, French, Dutch, Italian, Spanish and the Nordic languages.

They are patterns for `find_columns`. Under each role, an earlier pattern wins over a later one.
"""

_MONEY = "(in|en|i)?(eur|euros?|euroa|chf|gbp|sek|nok|dkk|kr)?"
_OTHER = (
    "(counterparty|counterpty|partner|zahlungsbeteiligter|gegenkonto|gegenpartei|(dela)?contrepartie"
    "|(vande)?tegenpartij)"
)
_ACCOUNT = (
    "(iban(bban|ktonr|konto(nummer|nr))?|account(number)?|konto(nummer|nr)?|(numero(de)?)?compte|rekening(nummer)?"
    "|tilinumero|tili)"
)
_PAYER = "(auftraggeber|zahlungspflichtiger?|absender|sender|payer|avsandare|avsender|afsender|maksaja|betalare)"
_PAYEE = (
    "((zahlungs)?empfae?nger(in)?|begue?nstigter?|beneficiaire|beneficiary|payee|recipient|mottagare(ns)?|mottaker"
    "|modtager|(maksun)?saajan?)"
)
_NAME = "(name|nom|naam|namn|navn|nimi)"

HEADINGS = {
    "day": (
        "buchungs(tag|datum)|buchung|(booking|posting|transaction|completed)date|booked(at)?|datecompleted(utc)?",
        "date(de|d|del)?(comptable|comptabilisation|operation)|dateop|boek(ings)?datum|datumdesabschlusses|datedefin"
        "|bokfo(rings(dag|datum|dato)|rt(dato)?)|bokningsdag|bogfo(rt|ringsdato)|kirjauspaiva|settlementdate(utc|local)?"
        "|postedtransactionsdate|datacontabile|fechacontable",
        "dat(e|um|o|a)|fecha|day|paivamaara|pvm",
        "(transactie|uitvoerings|verrichtings|abschluss|transaktions|reskontra|umsatz)(datum|dag|dato)|utfortdato"
        "|date(de|d)(transaction|execution)|tradedate|maksupaiva|dataoperazione|fecha(de)?operacion",
    ),
    "value_day": (
        "valuta(datum|dag|date|dato)?|wert(stellung(valuta|sdatum)?)?|valuedate|date(de)?val(eur)?|rente(datum|dato)"
        "|interestdate|arvopaiva|valordato|datavaluta|fecha(de)?valor",
    ),
    "amount": (
        f"(betrag|umsatz|amount|montant|bedrag|belopp|belo[pb]|maara|summa|import[oe]){_MONEY}",
        f"(transactiebedrag|buchungsbetrag|(transaction|creditdebit)amount|montantde(l|la)(operation|transaction)"
        f"|insattninguttag|totalamountinclvat|montanttotalttc|gesamtbetraginklmwst){_MONEY}",
    ),
    "credit": (
        f"(haben|gutschrift|eingang|credit|paidin|moneyin|eingezahlt|bij|inn?|inn?(pa|skuddpa)konto|innskudd"
        f"|insattning(ar)?|indsat|belopinn|einnahmen?|avere|entrate|accredit[io]|haber)(amount|betrag)?{_MONEY}",
    ),
    "debit": (
        f"(soll|belastung|lastschrift|ausgang|deb[ie]t|paidout|moneyout|ausgezahlt|af|o?ut|ut(tak)?(fra|av)konto"
        f"|utta[kg]|haevet|beloput|ausgaben?|dare|uscite|addebit[io]|debe)(amount|betrag)?{_MONEY}",
    ),
    "part": (f"(einzelbetrag|betragdetail|sousmontant|individualamount|amountdetails){_MONEY}",),
    "direction": ("sollhaben(kennzeichen)?|sh|deb[ie]tcredit|creditdeb[ie]t|dc|cd|sens|afbij|bijaf",),
    "currency": (
        "wa?e?hrung|currency|devise|devies|divisa|ccy|munt(soort)?|monnaie|valuta(code|rekening)?|valuutta|paymentcurrency",
    ),
    "status": ("status|info|state|statut|etat|tila",),
    "name": (
        f"{_NAME}?{_OTHER}{_NAME}?(contient|bevat)?|{_PAYEE}{_PAYER}|tegenrekeninghouder|gegenkontoinhaber",
        f"{_PAYER}{_PAYEE}",
        f"{_NAME}|payee|payer|tiers|naamomschrijving|namedescription",
    ),
    "payer": (f"{_PAYER}{_NAME}?|{_NAME}{_PAYER}",),
    "payee": (f"{_PAYEE}{_NAME}?1?|{_NAME}{_PAYEE}",),
    "iban": (
        f"{_ACCOUNT}{_OTHER}|{_OTHER}{_ACCOUNT}|gegenkonto|gegeniban|kontonummeriban|tegenrekening(nummer|ibanbban)?",
    ),
    "payer_iban": (f"{_PAYER}{_ACCOUNT}|{_ACCOUNT}{_PAYER}",),
    "payee_iban": (f"{_PAYEE}{_ACCOUNT}(japankinbic)?|{_ACCOUNT}{_PAYEE}",),
    "own_account": ("(iban)?auftragskonto|eigeneiban|ownaccount(iban)?",),
    "text": (
        r"((zahlungs|payment)?referen(z|ce)|verwendungszweck|vwz|remittance(information)?|purpose|communications?"
        r"|betalingskenmerk|(vrije|gestructureerde)?mededeling(en)?|referens|viite(numero)?|viesti|meddelande|melding"
        r"|communication(libre|structuree)|zahlungsgrund|causale|concepto|kid|ocr)(zeile)?\d{0,2}|vorgangverwendungszweck",
        r"(buchungs(text|details|info(rmationen)?)|umsatztext|(transaction)?description|details|te(x|ks)t|memo"
        r"|libelle(operation|simplifie)?|motif|mitteilung(en)?|beschreibung|avisierungstext|zahlungszweck|omschrijving"
        r"|beskriv(ning|else)|forklaring|rubrik|otsikko|selitys|informationscomplementaires|detaildelecriture|label"
        r"|narrative|notes(andtags)?|notification(s|text)|bookingtext|textedenotification|transaktion|transaction"
        r"|transactie|descrizione(operazione)?|dettagli|descripcion)\d{0,2}",
    ),
    "kind": (
        "(transaction)?type|(umsatz|buchungs|transaktions)(art|typ)|art|vorgang|mutatiesoort|type(d|de)?operation"
        "|typeverrichting|tapahtumalaji|buchungstext",
    ),
    "end_to_end_id": ("(kundenreferenz)?endtoend(id|reference|referenz)?|kundenreferenz|transactiereferentie",),
    "batch_id": ("sammlerreferenz|batch(id|reference)",),
    "mandate_id": ("mandate?s?(referenz|reference|id)|machtigings(kenmerk|nummer)|rum",),
    "return_reason": ("redenretour|reasonreturn|returnreason|rue?ckgabegrund|motif(de|du)rejet",),
    "original": ("lastschriftursprungsbetrag|ursprungsbetrag",),
    "charges": ("auslagenersatzrue?cklastschrift",),
    # Neobanks take this from the account beside the amount.
    "fee": ("fee|gebue?hr|frais",),
    "balance": (".*(saldo|balance|solde|kontostand).*",),
}
# What a heading such as "IBAN" or "Account" holds depends on the bank: the own account, or the other side's.
ANY_ACCOUNT = f"{_ACCOUNT}{{1,2}}"
