# Market risk, apart from the shocks to the curve. Each set holds from its date, and a later one lists only
# what changes. Articles are those of Delegated Regulation (EU) 2015/35. The first set is the text as amended
# up to 2019; docs/assets.md says which figures are unconfirmed.
2016-01-01:
  equity:
    correlation: 0.75             # Art. 168(4): of type 1 and the rest
    falls:                        # Art. 169; for each type of asset [a, b], a fall of a + b * symmetric adjustment
      equity_type1:
        equity_type1: [0.39, 1]
        equity_strategic_type1: [0.22, 0]
        equity_long_term_type1: [0.22, 0]
      equity_type2:
        equity_type2: [0.49, 1]
        equity_strategic_type2: [0.22, 0]
        equity_long_term_type2: [0.22, 0]
      equity_infrastructure:
        equity_infrastructure: [0.30, 0.77]
      equity_infrastructure_corporate:
        equity_infrastructure_corporate: [0.36, 0.92]

  symmetric_adjustment: {weight: 0.5, trend: 0.08, corridor: 0.10}     # Art. 172

  property: 0.25                  # Art. 174

  spread:                         # by credit quality step, [a, b] in per cent for each band of duration
    least_duration: 1             # Art. 176(2)
    bands: [0, 5, 10, 15, 20]     # a band starts above this duration
    general:                      # Art. 176(3) and (4)
      0:       [[0, 0.9], [4.5, 0.5],  [7.0, 0.5],  [9.5, 0.5],  [12.0, 0.5]]
      1:       [[0, 1.1], [5.5, 0.6],  [8.5, 0.5],  [11.0, 0.5], [13.5, 0.5]]
      2:       [[0, 1.4], [7.0, 0.7],  [10.5, 0.5], [13.0, 0.5], [15.5, 0.5]]
      3:       [[0, 2.5], [12.5, 1.5], [20.0, 1.0], [25.0, 1.0], [30.0, 0.5]]
      4:       [[0, 4.5], [22.5, 2.5], [35.0, 1.8], [44.0, 0.5], [46.6, 0.5]]
      5:       [[0, 7.5], [37.5, 4.2], [58.5, 0.5], [61.0, 0.5], [63.5, 0.5]]
      6:       [[0, 7.5], [37.5, 4.2], [58.5, 0.5], [61.0, 0.5], [63.5, 0.5]]
      unrated: [[0, 3.0], [15.0, 1.7], [23.5, 1.2], [29.5, 1.2], [35.5, 0.5]]
    specific:                     # a step that is not listed takes the general table
      covered_bond:               # Art. 180(1)
        0:     [[0, 0.7], [3.5, 0.5],  [6.0, 0.5],  [8.5, 0.5],  [11.0, 0.5]]
        1:     [[0, 0.9], [4.5, 0.5],  [7.0, 0.5],  [9.5, 0.5],  [12.0, 0.5]]
      government_bond_non_eea:    # Art. 180(3)
        0:     [[0, 0],   [0, 0],      [0, 0],      [0, 0],      [0, 0]]
        1:     [[0, 0],   [0, 0],      [0, 0],      [0, 0],      [0, 0]]
        2:     [[0, 1.1], [5.5, 0.6],  [8.4, 0.5],  [10.9, 0.5], [13.4, 0.5]]
        3:     [[0, 1.4], [7.0, 0.7],  [10.5, 0.5], [13.0, 0.5], [15.5, 0.5]]
        4:     [[0, 2.5], [12.5, 1.5], [20.0, 1.0], [25.0, 1.0], [30.0, 0.5]]
        5:     [[0, 4.5], [22.5, 2.5], [35.0, 1.8], [44.0, 0.5], [46.5, 0.5]]
        6:     [[0, 4.5], [22.5, 2.5], [35.0, 1.8], [44.0, 0.5], [46.5, 0.5]]

  concentration:                  # by credit quality step, from 0
    unrated_step: 5               # Art. 182
    general:
      threshold: [0.03, 0.03, 0.03, 0.015, 0.015, 0.015, 0.015]     # Art. 185
      factor:    [0.12, 0.12, 0.21, 0.27,  0.73,  0.73,  0.73]      # Art. 186(1)
    covered_bond:                 # Art. 187(1); EIOPA's Q&A 1506 for the steps from 2
      threshold: [0.15, 0.15, 0.03, 0.015, 0.015, 0.015, 0.015]
      factor:    [0.12, 0.12, 0.21, 0.27,  0.73,  0.73,  0.73]
    property:                     # Art. 187(2)
      threshold: [0.10, 0.10, 0.10, 0.10,  0.10,  0.10,  0.10]
      factor:    [0.12, 0.12, 0.12, 0.12,  0.12,  0.12,  0.12]
    government_bond_non_eea:      # Art. 185 and 187(4)
      threshold: [0.03, 0.03, 0.03, 0.015, 0.015, 0.015, 0.015]
      factor:    [0,    0,    0.12, 0.21,  0.27,  0.73,  0.73]

  currency:
    shock: 0.25                   # Art. 188(3) and (4)
    pegs:                         # Implementing Regulation (EU) 2015/2017; either of a pair may be the insurer's own
      EUR: {DKK: 0.0039, BGN: 0.0181, XOF: 0.0218, XAF: 0.0196, KMF: 0.0200}
      DKK: {BGN: 0.0224, XOF: 0.0262, XAF: 0.0240, KMF: 0.0244}
      BGN: {XOF: 0.0406, XAF: 0.0385, KMF: 0.0389}
      XOF: {XAF: 0.0423, KMF: 0.0427}
      XAF: {KMF: 0.0404}

  correlation:                    # Art. 164(3), by the interest scenario chosen; columns in the order of the rows
    up:
      interest:      [1,    0,    0,    0,    0, 0.25]
      equity:        [0,    1,    0.75, 0.75, 0, 0.25]
      property:      [0,    0.75, 1,    0.5,  0, 0.25]
      spread:        [0,    0.75, 0.5,  1,    0, 0.25]
      concentration: [0,    0,    0,    0,    1, 0]
      currency:      [0.25, 0.25, 0.25, 0.25, 0, 1]
    down:
      interest:      [1,    0.5,  0.5,  0.5,  0, 0.25]
      equity:        [0.5,  1,    0.75, 0.75, 0, 0.25]
      property:      [0.5,  0.75, 1,    0.5,  0, 0.25]
      spread:        [0.5,  0.75, 0.5,  1,    0, 0.25]
      concentration: [0,    0,    0,    0,    1, 0]
      currency:      [0.25, 0.25, 0.25, 0.25, 0, 1]

2027-01-30:                       # Delegated Regulation (EU) 2026/269
  symmetric_adjustment: {corridor: 0.13}
  correlation:
    down:
      interest:      [1,    0.5,  0.5,  0.25, 0, 0.25]
      spread:        [0.25, 0.75, 0.5,  1,    0, 0.25]
