# From the modules to the SCR, the MCR and the eligible own funds. Articles are those of Delegated Regulation
# (EU) 2015/35, and "Dir." is Directive 2009/138/EC. The review of 2027 leaves these as they are.
2016-01-01:
  correlation:                    # Dir. Annex IV; columns in the order of the rows
    market:  [1,    0.25, 0.25, 0.25]
    default: [0.25, 1,    0.25, 0.25]
    life:    [0.25, 0.25, 1,    0.25]
    health:  [0.25, 0.25, 0.25, 1]
  health_correlation:             # Art. 144(3)
    slt:         [1,    0.25]
    catastrophe: [0.25, 1]
  intangibles: 0.8                # Art. 203

  operational:                    # Art. 204
    cap: 0.3                      # of the basic SCR
    premiums: 0.04
    growth: 1.2                   # premiums above this multiple of the year before count twice
    provisions: 0.0045
    unit_linked_expenses: 0.25

  minimum:
    linear:                       # Art. 251
      with_profit_guaranteed: 0.037
      with_profit_discretionary: -0.052
      unit_linked: 0.007
      other: 0.021
      capital_at_risk: 0.0007
    floor: 0.25                   # Art. 248: shares of the SCR
    cap: 0.45
    absolute: 3700000             # Dir. 129(1)(d)(ii), in euros

  limits:                         # Art. 82
    restricted: 0.25              # of unrestricted tier 1, so a fifth of all tier 1
    lower_tiers: 0.5              # of the SCR
    tier_3: 0.15
    minimum_tier_2: 0.2           # of the MCR

2022-10-19:                       # the amounts of the Directive, revised for inflation (2021/C 423/12)
  minimum: {absolute: 4000000}
