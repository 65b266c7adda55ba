# The risk-free curve and the interest shocks. Each set holds from its date, and a later one lists only what
# changes. Articles are those of Delegated Regulation (EU) 2015/35; "Dir." is Directive 2009/138/EC.
# A table by maturity is linear between its years, and level before the first and after the last.
2016-01-01:
  stress:
    relative:                     # per cent of the spot rate: Art. 166(1) up, 167(1) down
      years: [1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 90]
      up:    [70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20]
      down:  [75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20]
    least_rise: 0.01              # Art. 166(2); by Art. 167(2) a negative rate does not fall. Both end in 2027

  smith_wilson:                   # Dir. 77a, Art. 46, and EIOPA's technical documentation
    least_alpha: 0.05
    tolerance: 0.0001             # between the forward force at the convergence point and the ultimate one
    least_convergence: 40         # years after the last liquid point,
    earliest_convergence_point: 60
    convergence_by_currency: {SEK: 10}

  currencies:                     # of the columns of EIOPA's workbook
    Euro: EUR
    Australia: AUD
    Austria: EUR
    Belgium: EUR
    Brazil: BRL
    Bulgaria: BGN
    Canada: CAD
    Chile: CLP
    China: CNY
    Colombia: COP
    Croatia: HRK
    Cyprus: EUR
    Czech Republic: CZK
    Czechia: CZK
    Denmark: DKK
    Estonia: EUR
    Finland: EUR
    France: EUR
    Germany: EUR
    Greece: EUR
    Hong Kong: HKD
    Hungary: HUF
    Iceland: ISK
    India: INR
    Ireland: EUR
    Italy: EUR
    Japan: JPY
    Latvia: EUR
    Liechtenstein: CHF
    Lithuania: EUR
    Luxembourg: EUR
    Malaysia: MYR
    Malta: EUR
    Mexico: MXN
    Netherlands: EUR
    New Zealand: NZD
    Norway: NOK
    Poland: PLN
    Portugal: EUR
    Romania: RON
    Russia: RUB
    Singapore: SGD
    Slovakia: EUR
    Slovenia: EUR
    South Africa: ZAR
    South Korea: KRW
    Spain: EUR
    Sweden: SEK
    Switzerland: CHF
    Taiwan: TWD
    Thailand: THB
    Turkey: TRY
    United Kingdom: GBP
    United States: USD

2023-01-01:
  currencies: {Croatia: EUR}

2026-01-01:
  currencies: {Bulgaria: EUR}

2027-01-30:                       # Directive (EU) 2025/2 and Delegated Regulation (EU) 2026/269; secondary sources
  stress:
    relative:                     # per cent of the spot rate: Art. 166 up, 167 down
      years: [1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25,
              26, 27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 90]
      up:    [61, 53, 49, 46, 45, 41, 37, 34, 32, 30, 30, 30, 30, 29, 28, 28, 27, 26, 26, 25, 25, 24, 24, 23, 22,
              22, 21, 21, 20, 20, 20, 20, 20, 20, 20, 20, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 21, 20]
      down:  [58, 51, 44, 40, 40, 38, 37, 38, 39, 40, 41, 42, 43, 44, 45, 47, 48, 49, 49, 50, 49, 50, 51, 51, 52,
              52, 53, 53, 53, 53, 53, 53, 54, 54, 54, 54, 55, 55, 56, 57, 57, 58, 59, 61, 62, 62, 63, 64, 64, 65, 20]
    absolute:                     # basis points: Art. 166 up, 167 down
      years: [1,   2,   3,   4,   5,   6,   7,   8,   9,   10,  11,  12,  13,  14,  15, 16, 17, 18, 19, 20,
              21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33, 34, 35,
              36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 60]
      up:    [214, 186, 172, 161, 158, 144, 130, 119, 112, 105, 105, 105, 105, 102, 98, 98, 95, 91, 91, 88,
              87, 85, 82, 80, 78, 76, 74, 72, 70, 69, 70, 71, 71, 71, 71,
              72, 72, 72, 73, 73, 74, 74, 75, 75, 75, 75, 75, 74, 74, 73, 0]
      down:  [116, 99,  83,  74,  71,  67,  63,  62,  61,  61,  60,  60,  59,  58,  57, 56, 55, 54, 52, 50,
              49, 49, 48, 48, 47, 46, 45, 44, 42, 41, 40, 39, 37, 36, 35,
              34, 33, 32, 31, 30, 29, 28, 27, 26, 25, 23, 22, 21, 19, 18, 0]
    floor: {years: [7, 20], down: [-1.25, -0.893]}    # Art. 167: per cent
    ufr_change: 0.0015            # Art. 166 and 167

  extrapolation:                  # Dir. 77a, Art. 46
    speed: 0.11
    speed_by_currency: {SEK: 0.40}

  volatility_adjustment:          # Dir. 77d, Art. 51 and 51a
    share: 0.85                   # of the risk-corrected spread
    country_multiple: 1.3         # the macro add-on counts a country's spread above this multiple of the euro's,
    country_from: 0.006           # not at all up to this spread on its debt holdings,
    country_in_full: 0.009        # and in full from this one
