# Copy this file, and name the copy in BENU_PIPELINES. An entry with a source is a stream.

# benu_batch_motifs: every night, count small shapes in the graph as it then stands.
motifs:
  schedule: "0 2 * * *"
  store: payments
  patterns:
    - triangle
    - square
    - feed_forward=a->b->c, a->c
  out: ~/benu/motifs/{{ dag_run.run_after | ds }}

# benu_stream_payments: every five minutes, take in the new files, and report money that came back
# and accounts that many have paid.
payments:
  schedule: 5m
  store: payments
  source: ~/benu/drops
  patterns:
    - >-
      round_trip=(a)-[x]->(b)-[y]->(c)-[z]->(a)
      WHERE x.time < y.time AND y.time < z.time AND x.amount >= 100 WITHIN 24h
    - >-
      fan_in=(s)-[t]->(c) WITH c, count(DISTINCT s) AS senders WHERE senders >= $senders RETURN c
  options: {params: {senders: 20}}
  backfill: true
  window: 7d
  out: ~/benu/alerts
  input_options: {directed: true}
  # Spark would take longer to start than a small step takes in the worker.
  spark_conn_id: null
