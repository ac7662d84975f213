#include "pg/sql.h"

#include "pg/memory.h"

extern "C" {
#include <commands/trigger.h>
#include <executor/spi.h>
#include <funcapi.h>
#include <mb/pg_wchar.h>
#include <parser/parser.h>
}

namespace icsimp::pg {
namespace {

void point_into(ErrorData& error, const std::string& source, std::optional<std::size_t> offset) {
  error.cursorpos = 0;
  error.internalpos = 0;
  error.internalquery = nullptr;
  if (!offset) return;
  const auto bytes = static_cast<int>(std::min(*offset, source.size()));
  error.internalpos = call(pg_mbstrlen_with_len, source.c_str(), bytes) + 1;
  error.internalquery = call(MemoryContextStrdup, CurTransactionContext, source.c_str());
}

}  // namespace

std::optional<std::string> optional_text(FunctionCallInfo fcinfo, int position) {
  if (PG_ARGISNULL(position)) return std::nullopt;
  return call([&] { return TextDatumGetCString(PG_GETARG_DATUM(position)); });
}

Datum required_argument(FunctionCallInfo fcinfo, int position, const char* name) {
  if (PG_ARGISNULL(position)) {
    throw UserError(sqlstate::null_value_not_allowed, std::string("argument \"") + name + "\" must not be NULL");
  }
  return PG_GETARG_DATUM(position);
}

std::string required_text(FunctionCallInfo fcinfo, int position, const char* name) {
  const Datum value = required_argument(fcinfo, position, name);
  return call([&] { return TextDatumGetCString(value); });
}

Datum text_value(const std::string& text) {
  return PointerGetDatum(call(cstring_to_text_with_len, text.data(), static_cast<int>(text.size())));
}

std::string value_as_text(Oid type, Datum value) {
  Oid output = InvalidOid;
  bool is_varlena = false;
  call(getTypeOutputInfo, type, &output, &is_varlena);
  return call(OidOutputFunctionCall, output, value);
}

ResultSet::ResultSet(FunctionCallInfo fcinfo) : result_(reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo)) {
  call(InitMaterializedSRF, fcinfo, MAT_SRF_USE_EXPECTED_DESC);
}

void ResultSet::add(const std::vector<Value>& row) {
  std::vector<Datum> values;
  std::array<bool, 16> nulls{};
  for (const Value& value : row) {
    nulls.at(values.size()) = !value;
    values.push_back(value.value_or(0));
  }
  call(tuplestore_putvalues, result_->setResult, result_->setDesc, values.data(), nulls.data());
}

void create_trigger(const std::string& sql) {
  call([&] {
    const auto* parsed = linitial_node(RawStmt, raw_parser(sql.c_str(), RAW_PARSE_DEFAULT));
    CreateTrigger(castNode(CreateTrigStmt, parsed->stmt), sql.c_str(), InvalidOid, InvalidOid, InvalidOid, InvalidOid,
                  InvalidOid, InvalidOid, nullptr, false, false);
    CommandCounterIncrement();
  });
}

void run_query(const std::string& sql, const std::function<void(const std::vector<Value>&)>& each) {
  constexpr long batch = 1000;
  call(SPI_connect);
  Portal cursor = call(SPI_cursor_open_with_args, nullptr, sql.c_str(), 0, nullptr, nullptr, nullptr, true, 0);
  for (call(SPI_cursor_fetch, cursor, true, batch); SPI_processed > 0; call(SPI_cursor_fetch, cursor, true, batch)) {
    SPITupleTable* table = SPI_tuptable;
    for (uint64 i = 0; i < table->numvals; ++i) {
      std::vector<Value> row;
      for (int number = 1; number <= table->tupdesc->natts; ++number) {
        bool is_null = false;
        const Datum value = call(SPI_getbinval, table->vals[i], table->tupdesc, number, &is_null);
        row.push_back(is_null ? Value() : value);
      }
      each(row);
    }
    call(SPI_freetuptable, table);
  }
  call(SPI_cursor_close, cursor);
  call(SPI_finish);
}

std::size_t byte_offset(const std::string& text, int characters) {
  return static_cast<std::size_t>(call(pg_mbcharcliplen, text.c_str(), static_cast<int>(text.size()), characters));
}

void with_positions(const std::string& source, const std::string& generated,
                    const std::function<std::optional<std::size_t>(std::size_t)>& to_source,
                    const std::function<void()>& action) {
  try {
    action();
  } catch (const UserError& fault) {
    const Error error = to_error(fault);
    point_into(*error.data, source, fault.offset ? to_source(*fault.offset) : std::nullopt);
    throw Error(error.data);
  } catch (const Error& error) {
    const bool is_inner = error.data->internalquery && generated == error.data->internalquery;
    const int position = is_inner ? error.data->internalpos : error.data->cursorpos;
    if (position > 0) point_into(*error.data, source, to_source(byte_offset(generated, position - 1)));
    throw;
  }
}

void with_positions(const std::string& source, const std::function<void()>& action) {
  with_positions(
      source, source, [](std::size_t offset) { return offset; }, action);
}

}  // namespace icsimp::pg
