# Disability cover with recovery. peer_jact.py has the same products in jact's terms.
valuation_date: 2026-09-30
currency: EUR
policies: three_states.csv
curve: {flat: 0.03}
bases:
  best_estimate:
    rates:
      inception: {intensity: 0.004 + 10^(0.05 * age - 4.6), risk: disability}
      mortality: {intensity: 0.0005 + 10^(0.038 * age - 4.12), risk: mortality}
      disabled_mortality: {intensity: 0.02 + 2 * 10^(0.038 * age - 4.12), risk: mortality}
      recovery: {intensity: 2 * exp(-0.05 * age), risk: recovery}
      select_mortality: {intensity: 0.02 + 2 * 10^(0.038 * age - 4.12) + 0.06 * exp(-duration), risk: mortality}
      select_recovery: {intensity: 0.03 + 1.3 * exp(-duration), risk: recovery}
products:
  markov:
    states: [active, disabled, dead]
    term: 30
    transitions:
      active -> disabled: inception
      active -> dead: mortality
      disabled -> active: recovery
      disabled -> dead: disabled_mortality
    payments:
      premium: {state: active, amount: 0.1, kind: premium}
      annuity: {state: disabled, amount: 1, kind: benefit}
  duration:
    states: [active, disabled, dead]
    term: 30
    transitions:
      active -> disabled: inception
      active -> dead: mortality
      disabled -> active: select_recovery
      disabled -> dead: select_mortality
    payments:
      premium: {state: active, amount: 0.1, kind: premium}
      annuity: {state: disabled, amount: 1, kind: benefit, waiting: 0.25}
