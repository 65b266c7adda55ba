# Term insurance, reinsured: a surplus treaty takes the large sums, a quota share part of the rest.
bases:
  best_estimate:
    rates:
      # annual is a one-year probability, intensity a force; risk says which shocks move the rate
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      lapse: {annual: "max(0.08 - 0.01 * floor(policy_time), 0.03)", risk: lapse}
  technical:
    rates:
      mortality: {annual: "1.1 * qx(sex, age)"}
products:
  term:
    states: [alive, dead, lapsed]
    term: years
    transitions:
      alive -> dead: mortality
      alive -> lapsed: lapse
    payments:
      premium: {state: alive, amount: premium, kind: premium, frequency: 12}
      death: {transition: alive -> dead, amount: sum_assured, kind: benefit}
      commission: {state: alive, amount: 0.6 * premium, kind: expense, at: 0}
      upkeep: {state: alive, amount: 40, kind: expense}
reinsurance:
  large_sums:                   # of a sum of 400,000 it takes a quarter, and of the premium too
    products: [term]
    surplus: {sum_insured: sum_assured, retention: 300000, lines: 5}
    commission: 0.1             # a tenth of the ceded premiums comes back
    credit_quality_step: 1      # the reinsurer's, for the default risk
  new_business:                 # applies to what the treaty above has left
    products: [term]
    quota: 0.3 * (year - policy_time >= 2025)
    commission: 0.2
    credit_quality_step: 2
