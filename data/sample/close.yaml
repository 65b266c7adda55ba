# A synthetic life insurer. Its policies, mortality and curve are made up: use them to learn, not to value.
company: Sample Life
valuation_date: 2026-09-30
currency: EUR
policies: policies.csv
curve: {file: curve.csv}        # or {eiopa: EIOPA_RFR_20260930_Term_Structures.xlsx, country: Euro, va: false}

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
hedging: {tax: 0.153, expense: 0.001, bonds: [2, 5, 10, 20, 30]}

analyses: {moments: true}       # the standard deviation, skewness and kurtosis of each row's value

cohorts: [product, sex]
