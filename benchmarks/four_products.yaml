# Four products in continuous time. book.py writes the files that this names.
valuation_date: 2026-09-30
currency: EUR
policies: policies.csv
curve: {file: curve.csv}
tables:
  qx: {file: qx.csv}
bases:
  best_estimate:
    expense_inflation: 0.02
    rates:
      mortality: {annual: "qx(sex, age) * 0.993^(year - 2020)", risk: mortality}
      disabled_mortality: {intensity: 0.01 + 2 * (0.0004 + 10^(0.037 * age - 4.2)), risk: mortality}
      inception: {intensity: 0.0004 + 10^(0.06 * age - 5.6), risk: disability}
      recovery: {intensity: 4 * exp(-0.07 * age), risk: recovery}
      lapse: {annual: "max(0.1 - 0.02 * floor(policy_time), 0.02)", risk: lapse}
products:
  term:
    states: [alive, dead, lapsed]
    term: years
    transitions: &exits {alive -> dead: mortality, alive -> lapsed: lapse}
    payments:
      premium: {state: alive, amount: premium, kind: premium, frequency: 12}
      death: &death {transition: alive -> dead, amount: sum_assured, kind: benefit}
      upkeep: {state: alive, amount: 45, kind: expense}
  endowment:
    states: [alive, dead, lapsed]
    term: years
    transitions: *exits
    payments:
      premium: {state: alive, amount: premium, kind: premium, frequency: 1, until: years - 2}
      death: *death
      maturity: {state: alive, amount: sum_assured, kind: benefit, at: years}
      surrender: {transition: alive -> lapsed, amount: 0.9 * sum_assured * policy_time / years, kind: surrender}
      upkeep: {state: alive, amount: 60, kind: expense, frequency: 4}
  annuity:
    states: [alive, dead]
    transitions: {alive -> dead: mortality}
    payments:
      pension:
        {state: alive, amount: annuity * 1.01^floor(policy_time), kind: benefit, frequency: 12, timing: arrears, from: deferment}
      upkeep: {state: alive, amount: 30, kind: expense}
  income_protection:
    states: [active, disabled, dead, lapsed]
    term: 67 - issue_age
    transitions:
      active -> disabled: inception
      disabled -> active: recovery
      active -> dead: mortality
      disabled -> dead: disabled_mortality
      active -> lapsed: lapse
    payments:
      premium: {state: active, amount: premium, kind: premium, frequency: 12}
      annuity: {state: disabled, amount: annuity, kind: benefit, revisable: true}
      claim_cost: {transition: active -> disabled, amount: 400, kind: expense}
market:
  short_rate: {model: hull_white, mean_reversion: 0.05, volatility: 0.012}
hedging: {tax: 0.227, expense: 0.001, bonds: [30]}
cohorts: [product, sex]
