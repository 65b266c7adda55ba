# A product's `bonus`. See close.schema.yaml.
description: "a mapping such as {second_order_rate: 0.03, buys: [pension]}"
type: object
additionalProperties: false
properties:
  second_order_rate: {type: [number, string], description: "a rate such as 0.03 for 3%, or a formula"}
  legal_quote: {type: number, minimum: 0, maximum: 1, description: "the policyholders' share, such as 0.9"}
  taken_as: {enum: [benefits, premium_cut, accumulated], description: "benefits, premium_cut or accumulated"}
  buys:
    description: a list of the names of different benefits
    type: array
    minItems: 1
    uniqueItems: true
    items: {type: [string, integer], description: the name of a benefit}
  scheme: {enum: [general, state_independent], description: general or state_independent}
  assets: {type: number, description: "the portfolio's assets at the valuation date, as an amount"}
  investment:
    description: "a mapping such as {equity: 0.2, bonds: 0.7, bond_term: 10}"
    type: object
    additionalProperties: false
    properties:
      equity: &share {type: number, minimum: 0, maximum: 1, description: "a share of the assets, such as 0.2"}
      bonds: *share
      bond_term: {type: number, minimum: 1, maximum: 60, description: years from 1 to 60}
  periods: {type: integer, minimum: 2, maximum: 24, description: "how many a year, from 2 to 24"}
  analyses: {enum: [guaranteed], description: guaranteed}
