# Life and health underwriting risk, and the risk margin. Each set holds from its date, and a later one lists
# only what changes. Articles are those of Delegated Regulation (EU) 2015/35.
2016-01-01:
  shocks:
    mortality: 1.15               # Art. 137 and 152: factor on mortality rates
    longevity: 0.80               # Art. 138 and 153
    disability_first_year: 1.35   # Art. 139 and 156: factor on inception rates for 12 months,
    disability_later: 1.25        #                   after that,
    recovery: 0.80                #                   and on recovery rates
    persistency: 1.20             # Art. 156: factor on persistency rates of 50% or less, for health
    medical: 0.05                 # Art. 155: relative change of medical payments, either way,
    medical_inflation: 0.01       #           and of their inflation in points
    expense: 1.10                 # Art. 140 and 157: factor on expenses,
    expense_inflation: 0.01       #                   and added inflation
    revision: 1.03                # Art. 141
    health_revision: 1.04         # Art. 158
    lapse_up: 1.5                 # Art. 142(2) and 159
    lapse_down: 0.5               # Art. 142(3)
    lapse_largest_fall: 0.20      # Art. 142(3)
    lapse_mass: 0.40              # Art. 142(6)
    group_lapse_mass: 0.70        # Art. 142(6)(a): management of group pension funds
    catastrophe: 0.0015           # Art. 143: added to the death probability of the next 12 months

  correlation:                    # Art. 136(3), and without catastrophe 151(3); columns in the order of the rows
    mortality:   [1,     -0.25, 0.25, 0.25, 0,    0,    0.25]
    longevity:   [-0.25, 1,     0,    0.25, 0.25, 0.25, 0]
    disability:  [0.25,  0,     1,    0.5,  0,    0,    0.25]
    expense:     [0.25,  0.25,  0.5,  1,    0.5,  0.5,  0.25]
    revision:    [0,     0.25,  0,    0.5,  1,    0,    0]
    lapse:       [0,     0.25,  0,    0.5,  0,    1,    0.25]
    catastrophe: [0.25,  0,     0.25, 0.25, 0,    0.25, 1]

  risk_margin: {rate: 0.06, decay: 1, floor: 1}     # Art. 37 and 39; year t is weighted by max(decay^t, floor)

2027-01-30:                       # Delegated Regulation (EU) 2026/269; checked against a secondary source only
  risk_margin: {rate: 0.0475, decay: 0.96, floor: 0.5}
