#pragma once

#include "pg/settings.h"

namespace icsimp::context {

// A value for each setting that any role may change, except those that govern only resources, plans and the session.
// So a setting that a new server or an extension brings is fixed unless somebody has said that it need not be.
class FixedSettings {
 public:
  // Those that are not `given` have the value that the server is built with.
  explicit FixedSettings(const std::map<std::string, std::string>& given = {});

  // What has to be set now. The texts last as long as this object and the present memory context.
  [[nodiscard]] pg::Settings deviations() const;

  // The same for the settings of extensions and applications, which only their own code can read.
  static pg::Settings custom_deviations();

 private:
  std::vector<std::string> values_;
};

// For telling whether a function has changed one. Those of its own SET clause are in force when its call starts.
using SettingValues = std::map<std::string, std::string>;
SettingValues settings_that_matter(bool before_set_clause);

}  // namespace icsimp::context
