# The close file's `market`. See close.schema.yaml.
description: a mapping with short_rate, equity or scenarios
type: object
additionalProperties: false
properties:
  short_rate:
    description: "a mapping such as {model: hull_white, mean_reversion: 0.1, volatility: 0.01}"
    type: object
    additionalProperties: false
    required: [model, mean_reversion, volatility]
    properties:
      model: {enum: [hull_white], description: hull_white}
      mean_reversion: {type: number, minimum: 0, maximum: 3, description: "a speed a year up to 3, such as 0.1"}
      volatility: {type: number, minimum: 0, maximum: 0.2, description: "an absolute volatility such as 0.01 for 1%"}
  equity:
    description: "a mapping such as {volatility: 0.2}"
    type: object
    additionalProperties: false
    required: [volatility]
    properties:
      volatility: {type: number, minimum: 0, maximum: 1, description: "a volatility such as 0.2 for 20%"}
      correlation: {type: number, minimum: -1, maximum: 1, description: "that with the short rate, from -1 to 1"}
  scenarios:
    description: "a mapping such as {count: 1024}"
    type: object
    additionalProperties: false
    properties:
      count: {type: integer, minimum: 1, maximum: 1000000, description: "how many to simulate, such as 1024"}
      seed: {type: integer, minimum: 0, maximum: 1000000000, description: a whole number from 0 to 1000000000}
      accuracy: {type: number, exclusiveMinimum: 0, maximum: 1, description: "a share of the gross value, such as 0.002"}
