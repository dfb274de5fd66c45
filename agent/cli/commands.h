/* The commands that print more than the agent's notes. The others are in main.c. */
#pragma once

#include "cli/arguments.h"

enum exit_code command_show(const struct arguments *arguments);
enum exit_code command_top(const struct arguments *arguments);
enum exit_code command_explain(const struct arguments *arguments);
enum exit_code command_doctor(const struct arguments *arguments);
enum exit_code command_decode(const struct arguments *arguments);
enum exit_code command_import(const struct arguments *arguments);
