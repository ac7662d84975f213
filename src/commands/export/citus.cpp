#include "commands/export/citus.h"

#include "commands/export/logs.h"
#include "commands/export/turns.h"
#include "logic/emit/print_sql.h"
#include "logic/shapes/rows.h"
#include "pg/catalog.h"

namespace icsimp::commands {
namespace {

// The tables are logged and have keys, because a shard moves by logical replication.
constexpr const char* citus_preparation = R"(
IF to_regclass('pg_dist_partition') IS NULL THEN
  RAISE object_not_in_prerequisite_state USING MESSAGE = 'this script is for a database with Citus',
    HINT = 'Export without distributed_by.';
END IF;
SET LOCAL citus.enable_unsafe_triggers = on;
SET LOCAL citus.multi_shard_modify_mode = sequential;
DECLARE
  leader regclass := coalesce(to_regclass({schema_text} || '.icsimp$pending'), {first_table});
  own record;
BEGIN
  FOR own IN SELECT * FROM (VALUES {tables}) own (relation, tenant)
             LEFT JOIN pg_dist_partition ON logicalrelid = relation LOOP
    IF own.tenant IS NULL AND own.repmodel IS DISTINCT FROM 't' THEN
      RAISE object_not_in_prerequisite_state USING MESSAGE = format('%s is not a reference table', own.relation),
        HINT = 'If it is distributed, add its column to distributed_by, as in ''tenant_id, tenants.id''.';
    END IF;
    CONTINUE WHEN own.tenant IS NULL;
    IF (own.partmethod = 'h' AND own.repmodel = 's'
        AND column_to_column_name(own.relation, own.partkey) = own.tenant) IS NOT TRUE THEN
      RAISE object_not_in_prerequisite_state
        USING MESSAGE = format('%s is not distributed by %I, with one copy of each shard', own.relation, own.tenant);
    END IF;
    IF NOT EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = leader AND colocationid = own.colocationid) THEN
      RAISE object_not_in_prerequisite_state USING MESSAGE = format('%s is not co-located with %s', own.relation, leader),
        HINT = 'All tables of the rules in one schema must be co-located.';
    END IF;
  END LOOP;
END;
IF to_regclass({schema_text} || '.icsimp$turns') IS NULL THEN
  -- Writers that could clash update the same row. Unlike a lock, that also stops one whose snapshot is too old.
  CREATE TABLE {schema}.icsimp$turns (tenant {tenant_type}, id bigint, holder xid8 NOT NULL, PRIMARY KEY (tenant, id))
    WITH (fillfactor = 50);
  -- What a transaction has to judge at its end. Like the logs, it is empty once that has committed.
  CREATE TABLE {schema}.icsimp$pending (
    holder xid8, tenant {tenant_type}, judge name, is_due boolean NOT NULL, PRIMARY KEY (holder, tenant, judge));
  PERFORM create_distributed_table({schema_text} || '.' || helper, 'tenant', colocate_with => {first_table}::text)
  FROM unnest(ARRAY['icsimp$turns', 'icsimp$pending']) helper;
END IF;)";

const std::vector<SharedFunction> citus_functions{
    {"Unless the helper tables have their shards beside this one, the judge would miss changes.",
     R"(icsimp$require_shard(shard regclass, whole regclass, helper regclass) RETURNS boolean LANGUAGE plpgsql
  SET search_path = pg_catalog, pg_temp)",
     R"(
BEGIN
  -- A row on its way to another partition is in no table.
  IF (shard = 0 OR relation_is_a_known_shard(shard))
     AND (SELECT colocationid FROM pg_dist_partition WHERE logicalrelid = whole)
       = (SELECT colocationid FROM pg_dist_partition WHERE logicalrelid = helper) THEN
    RETURN true;
  END IF;
  IF NOT EXISTS (SELECT FROM pg_class WHERE oid = helper) THEN
    RAISE serialization_failure USING MESSAGE = 'the snapshot is older than the exported rules on this shard';
  END IF;
  RAISE object_not_in_prerequisite_state USING MESSAGE = format('%s is no longer co-located with %s', whole, helper),
    HINT = 'Distribute it as before, or drop the schema of the export and run a new one.';
END)"},
    {"Citus does not see a deadlock with a transaction that is prepared on another node, so the wait is limited.",
     R"(icsimp$take_turns(ids bigint[], own anyelement) RETURNS void LANGUAGE plpgsql SET lock_timeout = '5s')", R"(
DECLARE
  wanted bigint;
BEGIN
  FOR wanted IN SELECT DISTINCT unnest(ids) ORDER BY 1 LOOP
    INSERT INTO {schema}.icsimp$turns AS turn VALUES (own, wanted, pg_current_xact_id())
    ON CONFLICT (tenant, id) DO UPDATE SET holder = excluded.holder WHERE turn.holder <> excluded.holder;
  END LOOP;
END)"},
    {"", R"(icsimp$request(wanted name, own anyelement) RETURNS void LANGUAGE plpgsql)", R"(
BEGIN
  INSERT INTO {schema}.icsimp$pending VALUES (pg_current_xact_id(), own, wanted, false) ON CONFLICT DO NOTHING;
END)"},
    {"Queues itself once more, so that it runs at commit, after all row triggers. All writers take the rules in one "
     "order.",
     R"(icsimp$judge() RETURNS trigger LANGUAGE plpgsql
  SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
  SET citus.enable_local_execution = on)",
     R"(
DECLARE
  is_early boolean := pg_trigger_depth() > 1;
  chosen name;
BEGIN
  IF is_early THEN
    EXECUTE format('SET CONSTRAINTS %I.%I DEFERRED', TG_TABLE_SCHEMA, TG_NAME);
  END IF;
  IF is_early OR NOT NEW.is_due THEN
    UPDATE {schema}.icsimp$pending SET is_due = NOT is_early
    WHERE holder = NEW.holder AND tenant {equals} NEW.tenant AND judge = NEW.judge;
    IF NOT FOUND THEN
      RAISE object_not_in_prerequisite_state USING MESSAGE = format('Citus does not find the shard of %s', NEW.tenant);
    END IF;
    RETURN NULL;
  END IF;
  -- This trigger is made anew by rebuild, and when its shard has moved.
  IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = TG_RELID AND tgname = TG_NAME AND pg_get_triggerdef(oid) <> '') THEN
    RAISE serialization_failure USING MESSAGE = 'the snapshot is older than the exported rules on this shard';
  END IF;
  FOR chosen IN WITH taken AS (DELETE FROM {schema}.icsimp$pending
                               WHERE holder = NEW.holder AND tenant {equals} NEW.tenant AND is_due RETURNING judge)
                SELECT judge FROM taken ORDER BY judge LOOP
    EXECUTE format('SELECT %I.%I($1)', TG_TABLE_SCHEMA, chosen) USING NEW.tenant;
  END LOOP;
  RETURN NULL;
END)"},
    {"A number for the statement at hand, which grows within a transaction.",
     R"(icsimp$step() RETURNS numeric LANGUAGE plpgsql)", R"(
BEGIN
  RETURN extract(epoch FROM statement_timestamp()) * 1e25
         + coalesce(nullif(current_setting('icsimp_export.step', true), '')::bigint, 0);
END)"},
    {"", R"(icsimp$next_step() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp)", R"(
BEGIN
  PERFORM set_config('icsimp_export.step',
                     (coalesce(nullif(current_setting('icsimp_export.step', true), '')::bigint, 0) + 1)::text, true);
  RETURN NULL;
END)"},
    {"TRUNCATE fires no trigger on a shard. With no propagation, it leaves the shards alone.",
     R"(icsimp$refuse() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp)", R"(
DECLARE
  refusal text := format('constraint "%s" cannot check this %s on %s "%s"', TG_ARGV[0], TG_OP, TG_ARGV[1], TG_ARGV[3]);
BEGIN
  IF TG_OP = 'TRUNCATE' AND NOT current_setting('citus.enable_ddl_propagation')::boolean
     AND TG_RELID IN (SELECT logicalrelid FROM pg_dist_partition) THEN
    RETURN NULL;
  ELSIF TG_ARGV[2] = 'warn' THEN
    RAISE WARNING USING ERRCODE = 'feature_not_supported', MESSAGE = refusal;
    RETURN NULL;
  END IF;
  RAISE feature_not_supported USING MESSAGE = refusal, HINT = CASE WHEN TG_ARGV[1] = 'distributed table' THEN 'Use DELETE.'
    ELSE 'Remove the rule, make the change, run the script again, and look at the view of its violations.' END;
END)"},
};

constexpr const char* citus_renewal = R"(
DROP TRIGGER icsimp$judge ON {schema}.icsimp$pending;
CREATE CONSTRAINT TRIGGER icsimp$judge AFTER INSERT OR UPDATE ON {schema}.icsimp$pending
  INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION {schema}.icsimp$judge();)";

// False where no such row can add a violation.
logic::Expr may_add_violation(const catalog::Rule& rule, const ChangeLog& log, logic::Direction direction) {
  const bool is_gained = direction == logic::Direction::gained;
  if (is_gained && log.watched->gains_may_fail) return logic::truth(true);
  logic::Exprs cases;
  for (const logic::Denial& denial : rule.denials) {
    for (const logic::UpdatePattern& pattern : denial.patterns) {
      if (pattern.table == log.watched->table && pattern.direction == direction)
        cases.push_back(logic::all_of(safe_guards_of(pattern)));
    }
  }
  return logic::renaming({{logic::changed_row, is_gained ? "NEW" : "OLD"}})(logic::any_of(cases));
}

}  // namespace

const Platform& citus() {
  static const Platform platform{
      citus_preparation,
      citus_functions,
      "",
      "icsimp$require_shard",
      " SET citus.enable_unsafe_triggers = on SET citus.multi_shard_modify_mode = sequential",
      citus_renewal};
  return platform;
}

void add_refusals(ExportedRule& exported, const ChangeLog& log) {
  const catalog::Rule& rule = exported.rule;
  const logic::Table& table = rule.stored_table(log.watched->table);
  std::vector<std::string> arguments{rule.name, log.tenant ? "distributed table" : "reference table",
                                     rule.only_warns() ? "warn" : "reject", pg::relation_name(table.id)};
  std::ranges::transform(arguments, arguments.begin(), logic::quoted_text);
  const auto add = [&](const std::string& write, const logic::Expr& matters, const std::string& filter) {
    if (logic::is_truth(matters, false)) return;
    const std::string condition = joined({filter, "(" + logic::to_sql(matters) + ")"}, " AND ");
    exported.add(fill("CREATE {kind} {name} AFTER {write} ON {table}{rows}\n  EXECUTE FUNCTION {refuse}({arguments});",
                      {{"name", exported.local_name(log.label + " " + write)},
                       {"kind", write == "TRUNCATE" ? "TRIGGER" : "CONSTRAINT TRIGGER"},
                       {"write", write},
                       {"table", table.sql},
                       {"rows", write == "TRUNCATE" ? "" : " FOR EACH ROW WHEN (" + condition + ")"},
                       {"refuse", exported.shared("refuse")},
                       {"arguments", joined(arguments, ", ")}}));
  };
  if (rule.transition)
    return add("TRUNCATE", logic::truth(!rule.is_stand_in(log.watched->table) || rule.declaration.events.deletes), "");
  const logic::Expr gain = may_add_violation(rule, log, logic::Direction::gained);
  const logic::Expr loss = may_add_violation(rule, log, logic::Direction::lost);
  add("TRUNCATE", loss, "");
  if (log.tenant) return;
  add("INSERT", gain, "");
  add("UPDATE", logic::any_of({gain, loss}), update_filter(log));
  add("DELETE", loss, "");
}

}  // namespace icsimp::commands
