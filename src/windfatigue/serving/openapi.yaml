# What is the same for every model. openapi.py fills in the nulls and adds the refusals.
openapi: 3.1.0
info: null
paths:
  /invocations:
    post:
      summary: Predict
      operationId: predict
      parameters:
        - name: partial
          in: query
          schema: {type: boolean, default: false}
          description: Give null and a note for a row that cannot be predicted, and answer the others.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              oneOf:
                - type: object
                  properties:
                    dataframe_records: &rows {type: array, items: {$ref: "#/components/schemas/Row"}}
                  required: [dataframe_records]
                - type: object
                  properties:
                    dataframe_split:
                      type: object
                      properties:
                        columns: &texts {type: array, items: {type: string}}
                        data: {type: array, items: {type: array}}
                      required: [columns, data]
                  required: [dataframe_split]
                - type: object
                  properties:
                    instances: *rows
                  required: [instances]
                - type: object
                  properties:
                    inputs:
                      oneOf: [*rows, {type: object, additionalProperties: {type: array}}]
                  required: [inputs]
            example: null
          text/csv:
            schema: {type: string}
      responses:
        "200":
          description: Predictions.
          content:
            application/json:
              schema:
                type: object
                properties:
                  predictions: {type: array, items: {$ref: "#/components/schemas/Prediction"}}
                  versions: *texts
                  targets: {type: object, description: Each target's unit and DEL definition.}
                  notes: *texts
                required: [predictions, versions, targets, notes]
  /model:
    get:
      summary: The versions in service, their inputs and targets, and any `problem` in following the registry.
      responses: &ok {"200": {description: OK}}
  /ping:
    get:
      summary: 200 while the server answers. It needs no token.
      responses: *ok
      security: []
  /health:
    get:
      summary: The same as /ping.
      responses: *ok
      security: []
  /version:
    get:
      summary: The release of MLflow whose protocol is spoken.
      responses: *ok
security: null
components:
  schemas: null
  securitySchemes:
    token: {type: http, scheme: bearer}
