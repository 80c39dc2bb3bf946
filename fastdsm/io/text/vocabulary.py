"""The words that meter files use, in the main European languages.

Entries are in lower case without accents. ``_`` stands for a space. An entry matches a whole word;
one that ends in ``*`` also matches inside a word, as German and Dutch compounds need. The first
topic that matches takes the word, so ``teruglevering`` is an export although it holds ``levering``.
"""

TOPICS = {
    "gas": """
        gas gaz gaasu kaasu plyn* erdgas* aardgas* gasverbr* gaszahl* gasmeter* gasnatural
        water waterverbr* wasser* eau agua acqua vatten warmte fernwarme* fjarrvarme* fjernvarme*
        district_heat* m3 ft3 ccf therm therms gj litre litres liter liters газ
    """,
    # Before the next, which holds the other factors
    "ratio": "power_factor emission_factor emissions_factor load_factor leistungsfaktor",
    "divisor": "divisor divider teiler diviseur",
    "calorific": "calori* brennwert* zustandszahl",
    "factor": """
        factor faktor facteur fattore multipli* wandler* ct_ratio scale scaler scaling
        meter_constant zahlerkonstante
    """,
    # Numbers that are not active energy or mean power
    "other": """
        reactiv* reaktiv* reattiv* reativ* blind* biern* jalov* kvarh varh kvar var kva kvah va
        vah mvarh mvar mvah mva
        inducti* indukti* indutti* indutiv* capaciti* kapaziti* apparent* schein*
        cost costs kost kosten* coste costo custo cout couts price prices preis* prix prijs* precio*
        prezzo preco pris cena hinta amount_due bedrag betrag montant importe importo eur euro gbp
        usd chf sek nok dkk pln czk pence cent cents vat standing_charge unit_rate currency
        volt volts voltage spannung* spanning tension tensione current ampere amps frequency hz
        cos temp temperat* lampotila humidity weather wind irradian* co2 carbon emission*
        percent* pct soc capacity contracted souscrite contratada piekvermogen* peak_demand
        postcode postal zip plz latitude longitude lat lon count weekday week
        duration dauer duree duur interval_length pas resolution
    """,
    "extreme": "max maximum maximal* maxima maximo min minimum minimal*",
    "remark": """
        status* statut stato estado quality qualit* kwaliteit* calidad kvalitet* laatu valid* flag
        flags estimated estimate metodo* obtencion* note notes comment* remark* bemerkung*
        kommentar* opmerking* omschrijving* observa* created updated modified inserted erstellt
    """,
    "attribute": "tariff* tarif* tarief* taryfa group gruppe groupe heating address adres* acorn",
    "export": """
        export exports exported exportation exportacion exportacao exportada exporte eksport*
        inject* inyec* injec* injet* einspeis* eingespeist* ruckliefer* rueckliefer* ruckspeis*
        teruglever* teruggelever* immess* immission* vertid* excedent* surplus uberschuss*
        feed_in feedin fed_in to_grid returned return received sold inmat* innmat* oddan*
        dodavk* visszatap* betaplal* abgabe myynti aminus obis280 out b1 b2 отдача
    """,
    "generation": """
        generation generated generacion generada geracao production produced produc* produk*
        produzion* prodott* erzeug* opwek* opgewekt* tuotanto vyrob* solar* pv photovolta*
        fotovolta* zonne* yield ertrag gg παραγωγη генерация
    """,
    "import": """
        import imports imported importation importacion importacao importada offtake afname*
        bezug* bezogen* soutir* prelev* preliev* levering* geleverd* delivered from_grid drawn
        withdraw* purchased bought uttag* uttak* pobran* pobor* odber* vetelez*
        osto aplus obis180 e1 e2
    """,
    "own_use": "autocons* eigenverbr* self_consum* battery batterie batterij",
    "consumption": """
        consum* consom* usage generalusage use used demand load verbrauch* verbruik* forbruk*
        forbrug* kulutus* zuzyc* spotreb* fogyaszt* gc cl controlledload καταναλωση потреблен*
    """,
    "register": """
        cumul* kumul* acumul* accumul* counter zahlerstand* zaehlerstand* meterstand* stand
        tellerstand* matarstall* malerstand* mittarilukema index indice register odometer показан*
        today heute vandaag aujourd hoy oggi idag lifetime ytd mtd
    """,
    "total": "total totals totaal totale totalt totaux sum summe somme suma gesamt* razem yhteensa",
    "power": "power leistung* puissance vermogen potencia potenza effekt teho moc vykon мощность",
    "zone": "timezone time_zone tz zeitzone fuseau tijdzone offset",
    "serial": "serial* serien* serie geratenummer* device",
    "supply_point": """
        mpan mprn mpxn ean cups pod prm pdl pce nmi cpe cil ppe gsrn malo melo lclid esiid icp
        zahlpunkt* zaehlpunkt* messlokation* marktlokation* malepunkt* maalepunkt* matpunkt*
        anlaggning* kayttopaik* mittauspiste* aansluiting* metering_point meter_point
        supply_point usage_point point_de_livraison household* haushalt* huishoud*
    """,
    "meter": """
        meter meters meterid meternummer meternr zahler* zaehler* compteur contador contatore
        matare maler mittari licznik* elektromer* home house dwelling site premise* building
        logement foyer hogar vivienda woning μετρητης счетчик
    """,
    "customer": """
        customer* client* kunde* kund klant* klient* asiakas user account konto contract
        id ids identif* kennung
    """,
    "name": "name naam nom nombre nome",
    "start": """
        start* begin* from von ab van vanaf debut desde inicio inizio dal dalle fran fra alku* od
        anfang* начало
    """,
    "end": """
        end ending endtime enddate until to bis ende eind* tot fin fim fine hasta ate al alle till
        til slut* loppu* конец
    """,
    "year": "year jahr jaar annee ano anno rok vuosi",
    "month": "month monat maand mois mes mese manad miesiac",
    "minute": "minute minutes minuto minuut",
    "hour": "hour hours hr he stunde uur heure hora ora godzina godz timme tunti hodina час",
    "period": """
        period periode periodo sp slot interval* quarter kwartier viertelstunde hh
    """,
    "time": """
        time* datetime* date dates datum* data dato fecha giorno jour tag dag dia day dzien paiva*
        pvm zeit* uhrzeit* tijd* tid tidpunkt* tidspunkt* horodat* temps orario czas cas aika*
        ajankohta alkuaika klo tstp ts dt stamp epoch unix utc gmt local ημερομηνια ωρα дата время
    """,
    "type": """
        type typ tipo kind art soort* rodzaj category categor* kategor* channel kanal kanaal canal
        direction richtung* richting* sens sentido verso flow obis* fuel commodity medium sparte
        energieart* grandeur unit units uom einheit* eenheid unite unidad* unidade unita enhet
        yksikko* tyyppi* enhed* jednostka description measure* metric variable suffix
    """,
    "value": """
        value* wert* messwert* waarde* valeur* valor* valore varde verdi vaerdi arvo wartosc hodnota
        energ* electric* elektri* elec strom* stroom* volume volumen menge quantity quantite
        cantidad mangd maengde maara reading readings read lectura lettura leitura amount net
        netto active activa attiva ativa wirk* ae τιμη ενεργεια значение
    """,
    "filler": """
        in of the per and de del di da du en la le w mean average avg grid netz no nr number
        nummer numero code
    """,
}

# Names of registers that add up to a meter's total. A number may follow the words of the second.
TARIFFS = """
    off_peak offpeak on_peak peak shoulder day night dag nacht tag jour nuit hp hc ht nt
    pleines creuses normaal normal dal piek laag hoog low high punta llano valle vazio ponta cheias
    hochtarif niedertarif gc cl controlled controlledload e1 e2 b1 b2
"""
NUMBERED_TARIFFS = "t f p l tariff tarif tarief rate register phase fase"
# These are metered beside the general supply, not as a part of it.
SEPARATE_CIRCUITS = frozenset({"circuit", "cl", "controlled", "controlledload", "e2", "b2"})
GENERAL_SUPPLY = frozenset({"gc", "e1", "b1"})
