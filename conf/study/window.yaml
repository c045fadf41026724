# After Haghi and Crawford, section 4.6.
question: How much of a record's wind does a model need to see?
base: [data=free, model=gp]
variants:
  30 s: [data.window=30]
  60 s: [data.window=60]
  150 s: [data.window=150]
  300 s: [data.window=300]
  whole record: [data.window=null]
baseline: whole record
axis: window
notes:
  - >-
    The model sees only the start of each series, and still predicts the DELs of the whole record.
    So a short window's error includes the effect of wind that it did not see. Mean power suffers
    most from that, and like any target that is not a DEL it is left out of the overall figures.
  - >-
    Haghi and Crawford cut the load records too, to get more rows, and found that DELs counted on
    less than 300 s lose accuracy, as long cycles go uncounted. A dataset holds DELs and not load
    records, so this page neither repeats nor tests that.
