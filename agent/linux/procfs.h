/* The kernel's tables in /proc/net. */
#pragma once

#include <stdbool.h>

/* Whether any line below the table's heading `matches`. If that is NULL, every line does. */
bool procfs_any(const char *table, bool (*matches)(const char *line, void *context), void *context);
/* The word at this place in a line, counted from 0. */
const char *procfs_column(const char *line, unsigned place);
/* Of a line in a table of sockets. For a raw socket it is the protocol. */
unsigned long procfs_local_port(const char *line);
