# The shape of a study file, as a JSON Schema. A description completes the sentence "Give ...".
# The tables, the rates, the transitions and the settings for reading a file are added from the close file's.
$schema: https://json-schema.org/draft/2020-12/schema
description: a mapping with histories, and close or transitions
type: object
additionalProperties: false
required: [histories]
properties:
  close: {type: string, minLength: 1, description: "the path or URL of a close file, or of a result folder"}
  histories:
    description: "a file's path, or a mapping such as {file: histories.xlsx, sheet: Spells}"
    type: [string, object]
    additionalProperties: false
    reads: files
    properties:
      lives:
        description: "a mapping from each life's name to its columns"
        type: object
        minProperties: 1
        additionalProperties:
          description: "a mapping such as exit_time: quarters / 4"
          type: object
          additionalProperties: {type: [string, number], description: "a header, a formula or a 'text' in quotes"}
  period:
    description: "a mapping such as {first_day: 2021-01-01, last_day: 2025-12-31}"
    type: object
    additionalProperties: false
    properties:
      first_day: &day {type: string, description: a date such as 2026-09-30}
      last_day: *day
  cohorts: &names
    description: "a list of different columns, such as [product, sex]"
    type: array
    uniqueItems: true
    items: &name {type: string, minLength: 1, description: a name}
  by: *names
  split:
    description: "a mapping such as {age: 1, policy_time: [1, 2, 5]}"
    type: object
    additionalProperties: false
    properties:
      age: &bands
        description: "a width of at least 0.05 years, month, or a list of the edges, such as [1, 2, 5]"
        anyOf:
          - {type: number, minimum: 0.05}
          - {const: month}
          - {type: array, minItems: 1, maxItems: 1000, uniqueItems: true, items: {type: number, minimum: 0}}
      policy_time: *bands
      year: *bands
      duration: *bands
  confidence: {type: number, minimum: 0.5, exclusiveMaximum: 1, description: a probability such as 0.95}
  sums_at_risk: &switch {type: boolean, description: true or false}
  fits:
    description: "a mapping such as deaths: {rate: mortality, terms: [age]}"
    type: object
    additionalProperties:
      description: "a mapping such as {rate: mortality, terms: [age]}"
      type: object
      additionalProperties: false
      required: [rate]
      properties:
        rate:
          description: the name of a rate, or a list of different ones
          type: [string, array]
          minItems: 1
          uniqueItems: true
          items: *name
        relative: *switch
        terms:
          description: "a list of different formulas, such as [age, age^2]"
          type: array
          uniqueItems: true
          items: {type: string, description: a formula}
        factors: *names
        range:
          description: "a mapping such as {age: [18, 120]}"
          type: object
          additionalProperties:
            description: "the lowest and the highest value, such as [18, 120]"
            type: array
            minItems: 2
            maxItems: 2
            items: {type: number, minimum: 0, maximum: 2500, description: a number from 0 to 2500}
        credibility:
          description: "a mapping such as {group: employer, prior: gamma}"
          type: object
          additionalProperties: false
          required: [group]
          properties:
            group: {type: string, minLength: 1, description: the column that names a policy's group}
            prior: {enum: [gamma, phase_type], description: gamma or phase_type}
            phases: {type: integer, minimum: 1, maximum: 10, description: a whole number from 1 to 10}
  numerics:
    description: "a mapping such as {partition_rows: 25000}"
    type: object
    additionalProperties: false
    properties:
      partition_rows: {type: integer, minimum: 1, description: a whole number of at least 1}
