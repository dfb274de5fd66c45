/* The commands that print more than the agent's notes. */
#pragma once

#include "ctl/cli/arguments.h"

enum exit_code command_show(const struct arguments *arguments);
