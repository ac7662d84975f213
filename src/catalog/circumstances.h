#pragma once

#include "reader/schema_reader.h"

// What a rule about changes keeps with each row, so that a later test finds things as the write did.
namespace icsimp::catalog {

// In the order of their columns.
enum class Circumstance { trigger_depth, statement_time, command, writer, session_user, settings, has_old, has_new };

std::vector<logic::Column> circumstance_columns(reader::SchemaReader& schema);

// Puts parameters in the place of pg_trigger_depth(), statement_timestamp() and session_user.
Query* with_circumstances_as_parameters(Query* query);

// The settings that an application makes up, such as app.user, as a bytea.
Datum custom_settings();
void with_custom_settings(Datum settings, Oid writer, const std::function<void()>& action);

}  // namespace icsimp::catalog
