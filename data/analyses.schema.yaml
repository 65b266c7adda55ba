# The close file's `analyses`. See close.schema.yaml.
description: "a mapping such as {moments: true}"
type: object
additionalProperties: false
properties:
  moments: &switch {type: boolean, description: true or false}
  forward_rates: *switch
  sensitivities: *switch
  variance:
    description: "a mapping such as {noise: {longevity: {model: relative, rates: [mortality], volatility: 0.02}}}"
    type: object
    additionalProperties: false
    required: [noise]
    properties:
      noise:
        description: "a mapping such as longevity: {model: relative, rates: [mortality], volatility: 0.02}"
        type: object
        minProperties: 1
        additionalProperties:
          description: "a mapping such as {model: vasicek, speed: 0.1, volatility: 0.01}"
          type: object
          additionalProperties: false
          required: [model, volatility]
          properties:
            model:
              enum: [relative, additive, vasicek, cir]
              description: relative or additive for noise on rates, vasicek or cir for noise on interest
            volatility: {type: number, minimum: 0, maximum: 0.5, description: "a volatility such as 0.02 for 2%"}
            rates: &names
              type: array
              minItems: 1
              uniqueItems: true
              items: &name {type: [string, integer], minLength: 1, description: a name}
              description: a list of different names
            speed: {type: number, minimum: 0, maximum: 3, description: "a speed a year up to 3, such as 0.1"}
            weight: {type: number, description: the factor with which it enters the force of interest}
            start: &level {type: number, minimum: 0, maximum: 1, description: "a force such as 0.02 for 2%"}
            mean: *level
      correlations:
        description: "a list such as [{between: [longevity, morbidity], value: 0.25}]"
        type: array
        items:
          description: "a mapping such as {between: [longevity, morbidity], value: 0.25}"
          type: object
          additionalProperties: false
          required: [between, value]
          properties:
            between: {type: array, minItems: 2, maxItems: 2, uniqueItems: true, items: *name, description: the names of two noises}
            value: {type: number, minimum: -1, maximum: 1, description: a correlation from -1 to 1}
      simulation:
        description: "a mapping such as {paths: 10000}"
        type: object
        additionalProperties: false
        required: [paths]
        properties:
          paths: {type: integer, minimum: 2000, maximum: 1000000, description: "from 2000 to 1000000 paths, since a 99.5% quantile needs many"}
          rows: {type: integer, minimum: 3, description: "how many rows of a cohort to revalue on each path, at least 3"}
          seed: {type: integer, minimum: 0, maximum: 1000000000, description: a whole number from 0 to 1000000000}
  worst_case:
    description: "a mapping such as {bands: {mortality: [0.75, 1.15]}}"
    type: object
    additionalProperties: false
    required: [bands]
    properties:
      bands:
        description: "a mapping such as {mortality: [0.75, 1.15]}"
        type: object
        minProperties: 1
        additionalProperties: &band
          description: "the lower and the upper factor, such as [0.75, 1.15]"
          type: array
          minItems: 2
          maxItems: 2
          items: {type: number, minimum: 0, maximum: 10, description: "a factor from 0 to 10, such as 1.15 for 15% more"}
      approaches:
        description: "a list such as [I, II, III, sum_at_risk]"
        type: array
        uniqueItems: true
        items: {enum: [I, II, III, sum_at_risk], description: "I, II, III or sum_at_risk"}
      products: *names
      write_rates:
        description: "true, or a list of at most 2000 policy ids"
        type: [boolean, array]
        maxItems: 2000
        items: *name
  netting:
    description: "a mapping such as {band: [0.75, 1.15]}"
    type: object
    additionalProperties: false
    required: [band]
    properties:
      band: *band
      rates: *names
      products: *names
      coupled:
        description: "a mapping such as {axis: time}"
        type: object
        additionalProperties: false
        required: [axis]
        properties:
          axis: {enum: [time, age], description: time or age}
          periods: {type: integer, minimum: 1, maximum: 52, description: "from 1 to 52 periods a year"}
      mix:
        description: "a mapping such as {payments: [death], scales: [0, 2]}"
        type: object
        additionalProperties: false
        required: [payments, scales]
        properties:
          payments: *names
          scales:
            description: "the least and the largest scale to try, such as [0, 2]"
            type: array
            minItems: 2
            maxItems: 2
            items: {type: number, minimum: 0, description: a scale of at least 0}
  matching:
    description: "true, or a mapping such as {key_rates: [2, 5, 10, 20, 30]}"
    type: [boolean, object]
    additionalProperties: false
    properties:
      key_rates:
        description: "a list of different maturities such as [2, 5, 10, 20, 30]"
        type: array
        minItems: 1
        uniqueItems: true
        items: {type: integer, minimum: 1, maximum: 120, description: "a maturity in whole years, from 1 to 120"}
  profit_test:
    description: "a mapping such as {risk_discount_rate: 0.07}"
    type: object
    additionalProperties: false
    required: [risk_discount_rate]
    properties:
      risk_discount_rate: &rate {type: number, minimum: -0.1, maximum: 0.5, description: "a rate such as 0.07 for 7%"}
      earned_rate: *rate
      negative_reserves: *switch
      tax: {type: number, minimum: 0, maximum: 0.9, description: "a rate such as 0.25 for 25%"}
      net_assets: {type: number, description: an amount}
      capital:
        description: "a mapping such as {scr: 1.5} or {reserve: 0.04, death_benefit: 0.003}"
        type: object
        additionalProperties: false
        properties:
          scr: {type: number, minimum: 0, maximum: 10, description: "a multiple such as 1.5 for 150%"}
          reserve: &share {type: number, minimum: 0, maximum: 0.5, description: "a share such as 0.04 for 4%"}
          death_benefit: *share
          cost: {type: number, minimum: 0, maximum: 0.5, description: "a rate such as 0.06 for 6%"}
  interest_moments:
    description: "true, or a mapping such as {products: [annuity]}"
    type: [boolean, object]
    additionalProperties: false
    properties: {products: *names}
  replication:
    description: "true, or a mapping such as {puts: [0.8, 1, 1.2]}"
    type: [boolean, object]
    additionalProperties: false
    properties:
      bucket_years: &year {type: integer, minimum: 1, maximum: 120, description: "whole years, from 1 to 120"}
      equity: *switch
      puts: &strikes
        description: "a list of at most 20 different strikes, such as [0.8, 1, 1.2]"
        type: array
        maxItems: 20
        uniqueItems: true
        items: {type: number, minimum: 0.01, maximum: 50, description: "a multiple of the index now, such as 0.8 for 80%"}
      calls: *strikes
      floorlets:
        description: "a list of at most 20 different rates, such as [0.01, 0.03]"
        type: array
        maxItems: 20
        uniqueItems: true
        items: *rate
      expiries: {description: "a list of different years, such as [1, 5, 10]", type: array, uniqueItems: true, items: *year}
