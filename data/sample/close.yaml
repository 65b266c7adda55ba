# A synthetic life insurer. Its policies, assets and bases are made up: use them to learn, not to value.
company: Sample Life
valuation_date: 2026-09-30
currency: EUR
policies: policies.csv
curve:
  file: curve.csv               # or eiopa: EIOPA_RFR_20260930_Term_Structures.xlsx, with country: Euro
  zero_rates: quotes.csv        # this and the rest make the curve of 2027, for --compare-regimes
  ufr: 0.033
  cra: 0
  from_2027: {first_smoothing_point: 20, llfr_weights: {20: 0.33, 25: 0.12, 30: 0.48, 40: 0.04, 50: 0.03}}

tables:
  qx: {file: mortality.csv, extend: true}     # keys sex and age, then the one-year death probability in 2025

bases:
  best_estimate:
    expense_inflation: 0.02
  technical:                    # what premiums and surrender values rest on; rates have the names above
    interest: 0.01 + 0.01 * (year - policy_time < 2015)       # by the year of issue

products:

reinsurance:

market:
  short_rate: {model: hull_white, mean_reversion: 0.05, volatility: 0.008}
  equity: {volatility: 0.16, correlation: 0.1}
hedging: {tax: 0.153, expense: 0.001, bonds: [2, 5, 10, 20, 30]}

assets: assets.csv
currencies:
  USD: {rate: 0.92}             # in euros; bonds or liabilities in it would need a curve too
other_provisions:
  reported: {kind: outstanding_claims, amount: $reported, duration: 0.3}
  not_yet_reported: {kind: unreported_claims, amount: $unreported, duration: 0.8}
other_liabilities:
  creditors: {kind: payables, amount: $payables, duration: 0}
  note_2036: {kind: subordinated, amount: $subordinated, duration: 8, tier: 2}
solvency:
  symmetric_adjustment: 0.04    # EIOPA publishes it each month
  premiums_earned: $premiums
  premiums_earned_before: $premiums_before
  tax_rate: 0.25
  deferred_tax: $deferred_tax
  future_profits: 0             # so taxes absorb a loss only as far as the deferred tax liability goes
  share_capital: $share_capital
what_if:                        # curve: -0.005 or rates: {mortality: 1.1} would value every policy again
  equities_fall: {equity: -0.25}
  spreads_widen: {spread: 0.01}

analyses:
  moments: true                 # the standard deviation, skewness and kurtosis of each row's value
  sensitivities: true           # to interest and to every rate, by year
  variance:
    noise:
      interest: {model: vasicek, speed: 0.1, volatility: 0.005}
      longevity:
        model: relative
        volatility: 0.02
        rates: $deaths
  worst_case:                   # the largest reserve if these forces may lie anywhere between the factors
    bands: $bands

cohorts: [product, sex]
