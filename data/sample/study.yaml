# Five years of a synthetic book. Its lives die at 85% of the basis and fall ill at 120%, employer by employer.
close: close.yaml               # the states, the moves and the expected rates
histories: histories.csv        # a row for each spell that a policy has spent in one state
period: {first_day: 2021-01-01, last_day: 2025-12-31}
cohorts: [sex]
split: {age: 1, policy_time: [1, 2, 5], year: 1, duration: 0.5}     # bands: a width, or the edges
sums_at_risk: true
fits:
  gompertz:                     # a table of forces by sex and age
    rate: mortality
    terms: [age]
    factors: [sex]
    range: {age: [18, 70]}
  lapses:                       # a force for each band of policy time
    rate: lapse
    factors: [policy_time]
  claims:                       # a factor on the expected rate, and one for each employer
    rate: inception
    relative: true
    credibility: {group: employer, prior: gamma}
