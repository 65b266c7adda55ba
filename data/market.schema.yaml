# The close file's `market`. See close.schema.yaml.
description: a mapping with short_rate, equity or scenarios
type: object
additionalProperties: false
properties:
  short_rate:
    description: "a mapping such as {model: hull_white, mean_reversion: 0.1, volatility: 0.01}"
    type: object
    additionalProperties: false
    required: [model]
    properties:
      model: {enum: [hull_white, vasicek, markov_chain], description: "hull_white, vasicek or markov_chain"}
      mean_reversion: {type: number, minimum: 0, maximum: 3, description: "a speed a year up to 3, such as 0.1"}
      volatility: {type: number, minimum: 0, maximum: 0.2, description: "an absolute volatility such as 0.01 for 1%"}
      start: &force {type: number, minimum: -0.2, maximum: 0.4, description: a force of interest such as 0.03 for 3%}
      mean: *force
      market_price_of_risk: {type: number, minimum: -3, maximum: 3, description: "a number from -3 to 3, such as -0.2"}
      rates:
        description: "a list of at most 100 annual rates, such as [0.02, 0.03, 0.04]"
        type: array
        minItems: 1
        maxItems: 100
        items: {type: number, minimum: -0.2, maximum: 0.5, description: an annual rate such as 0.03 for 3%}
      transitions:
        description: "a row for each rate, such as [[0.9, 0.1], [0.2, 0.8]]"
        type: array
        items:
          description: "the probability of each rate a year later, such as [0.9, 0.1]"
          type: array
          items: {type: number, minimum: 0, maximum: 1, description: a probability from 0 to 1}
      state: {type: integer, minimum: 1, description: "the place of the first year's rate in the list, from 1"}
  equity:
    description: "a mapping such as {volatility: 0.2}"
    type: object
    additionalProperties: false
    required: [volatility]
    properties:
      volatility: {type: number, minimum: 0, maximum: 1, description: "a volatility such as 0.2 for 20%"}
      correlation: {type: number, minimum: -1, maximum: 1, description: "that with the short rate, from -1 to 1"}
  scenarios:
    description: "a mapping such as {count: 1024} or {file: scenarios.csv}"
    type: object
    additionalProperties: false
    reads: file
    properties:
      count: {type: integer, minimum: 1, maximum: 1000000, description: "how many to simulate, such as 1024"}
      seed: {type: integer, minimum: 0, maximum: 1000000000, description: a whole number from 0 to 1000000000}
      accuracy: {type: number, exclusiveMinimum: 0, maximum: 1, description: "a share of the gross value, such as 0.002"}
