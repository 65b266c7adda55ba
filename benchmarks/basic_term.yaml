# lifelib's BasicTerm_ME as a close file. peer_lifelib.py writes the three files that it names.
valuation_date: 2026-09-30
currency: EUR
policies: policies.csv
curve: {file: curve.csv}
tables:
  mort: {file: mort.csv}
bases:
  best_estimate:
    rates:
      deaths: {annual: "mort(age, min(floor(policy_time), 5))", risk: mortality}
      lapses: {annual: "max(0.1 - 0.02 * floor(policy_time), 0.02)", risk: lapse}
products:
  term:
    clock: monthly
    decrements: ordered
    term: years
    states: [insured, dead, lapsed]
    transitions:
      insured -> dead: deaths
      insured -> lapsed: lapses
    payments:
      premiums: {kind: premium, state: insured, frequency: 12, amount: 12 * monthly_premium}
      claims: {kind: benefit, transition: insured -> dead, timing: advance, amount: sum_assured}
      acquisition: {kind: expense, state: insured, at: 0, amount: 300}
      maintenance: {kind: expense, state: insured, frequency: 12, amount: 60 * 1.01^t}
      commissions: {kind: expense, state: insured, frequency: 12, until: 1, amount: 12 * monthly_premium}
