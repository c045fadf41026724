# `dvc repro` runs the stages whose inputs have changed, with the values in params.yaml. They are
# written into each command, since DVC's own Hydra integration can train another model than it says.
stages:
  check:
    cmd: windfatigue stage check data=${data} model=${model} ${overrides}
    deps: [data, conf]
    outs:
      - outputs/pipeline/check.html
  prepare:
    cmd: windfatigue stage prepare data=${data} ${overrides}
    deps: [data, conf, outputs/pipeline/check.html]
    outs:
      - outputs/pipeline/prepared
  train:
    cmd: windfatigue stage train data=${data} model=${model} seed=${seed} ${overrides}
    deps: [data, conf, outputs/pipeline/prepared]
    outs:
      - outputs/pipeline/result.json
      - outputs/pipeline/predictions.parquet
  report:
    cmd: windfatigue stage report
    deps: [outputs/pipeline/result.json, outputs/pipeline/predictions.parquet]
    metrics:
      - outputs/pipeline/metrics.json
    outs:
      - outputs/pipeline/predicted_against_true.csv
plots:
  - outputs/pipeline/predicted_against_true.csv:
      template: scatter
      x: true_load
      y: predicted_load
      title: Test rows, each target over its mean
