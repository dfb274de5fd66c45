/* What the fuzz targets share. Each NAME_fuzzer.c is one libFuzzer program. */
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define require(condition) ((condition) ? (void)0 : broken(#condition, __FILE__, __LINE__))

__attribute__((noreturn)) static inline void broken(const char *what, const char *file, int line)
{
	fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, what);
	abort();
}

static inline void require_printable(const char *text)
{
	for (; *text; text++)
		require(*text >= ' ' && *text <= '~');
}

static inline void check_log_line(__attribute__((unused)) enum log_level level, const char *line)
{
	require_printable(line);
}

/* Every log line is formatted and checked, and none is printed. */
static inline void check_logs(void)
{
	log_set_level(LEVEL_DEBUG);
	log_set_sink(check_log_line);
}
