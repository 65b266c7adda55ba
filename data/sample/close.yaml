# A synthetic life insurer. Its policies, mortality and curve are made up: use them to learn, not to value.
company: Sample Life
valuation_date: 2026-09-30
currency: EUR
policies: policies.csv
curve: {file: curve.csv}        # or {eiopa: EIOPA_RFR_20260930_Term_Structures.xlsx, country: Euro, va: false}

tables:
  qx: {file: mortality.csv}     # keys sex and age, then the one-year death probability in 2025

bases:
  best_estimate:
    expense_inflation: 0.02
    rates:
      # annual is a one-year probability, intensity a force; risk says which shocks move the rate
      mortality: {annual: "qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      annuitant_mortality: {annual: "0.85 * qx(sex, age) * 0.99^(year - 2025)", risk: mortality}
      disabled_mortality: {intensity: "0.012 + 10^(0.038 * age - 4)", risk: mortality}
      inception: {intensity: "0.0006 + 10^(0.045 * age - 4.5)", risk: disability}
      recovery: {intensity: "1.6 * exp(-0.055 * age)", risk: recovery}
      lapse: {annual: "max(0.08 - 0.01 * floor(policy_time), 0.03)", risk: lapse}
    scenarios:                  # one of these holds for everybody; which one is not known
      - {weight: 0.75, factors: {inception: 0.9}}
      - {weight: 0.25, factors: {inception: 1.3, recovery: 0.85}}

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

  endowment:
    states: [alive, dead, lapsed]
    term: years
    transitions:
      alive -> dead: mortality
      alive -> lapsed: lapse
    payments:
      premium: {state: alive, amount: premium, kind: premium, frequency: 1}
      death: {transition: alive -> dead, amount: sum_assured, kind: benefit}
      maturity: {state: alive, amount: sum_assured, kind: benefit, at: years}
      surrender: {transition: alive -> lapsed, amount: 0.9 * sum_assured * policy_time / years, kind: surrender}
      upkeep: {state: alive, amount: 60, kind: expense}

  annuity:                      # no term: it runs until age 120
    states: [alive, dead]
    transitions:
      alive -> dead: annuitant_mortality
    payments:
      pension:
        state: alive
        amount: annuity * 1.01^floor(policy_time)     # rises by 1% at each anniversary
        kind: benefit
        frequency: 12
        timing: arrears
        from: deferment
      upkeep: {state: alive, amount: 35, kind: expense}

  disability:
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
      annuity: {state: disabled, amount: annuity, kind: benefit, frequency: 12, timing: arrears, revisable: true}
      claim_cost: {transition: active -> disabled, amount: 600, kind: expense}
      upkeep: {state: active, amount: 45, kind: expense}

market:
  short_rate: {model: hull_white, mean_reversion: 0.05, volatility: 0.008}
hedging: {tax: 0.153, expense: 0.001, bonds: [2, 5, 10, 20, 30]}

cohorts: [product, sex]
