# For postgres_exporter's --extend.query-path. Each database that has the extension needs a connection of its own.
icsimp_constraint:
  query: |
    SELECT current_database() AS datname, name::text, checks AS checks_total, rejections AS rejections_total,
           warnings AS warnings_total, total_time / 1000 AS seconds_total, enabled::int
    FROM icsimp.stat_constraints JOIN icsimp.constraints USING (name)
  metrics:
    - datname: {usage: LABEL, description: The database}
    - name: {usage: LABEL, description: The constraint}
    - checks_total: {usage: COUNTER, description: Changes that it has judged}
    - rejections_total: {usage: COUNTER, description: Changes that it has rejected}
    - warnings_total: {usage: COUNTER, description: Violations that it has let in with a warning}
    - seconds_total: {usage: COUNTER, description: Time in its tests}
    - enabled: {usage: GAUGE, description: Whether all its triggers are in place}
