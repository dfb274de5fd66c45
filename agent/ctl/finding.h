/* What `explain` and `doctor` find: a row for each check, with the remedy if something is wrong. */
#pragma once

#include "ctl/row.h"

enum verdict {
	VERDICT_OK,
	VERDICT_WARNING,
	VERDICT_PROBLEM,
};

struct findings {
	row_sink *sink;
	void *context;
	size_t problems;
};

/* Returns false for a problem. */
__attribute__((format(printf, 5, 6))) bool finding_add(struct findings *findings,
						       enum verdict verdict, const char *check,
						       const char *remedy, const char *format, ...);

#define found_ok(findings, check, ...) finding_add(findings, VERDICT_OK, check, NULL, __VA_ARGS__)
/* These take the check, the remedy, and then the text. */
#define found_warning(findings, ...) finding_add(findings, VERDICT_WARNING, __VA_ARGS__)
#define found_problem(findings, ...) finding_add(findings, VERDICT_PROBLEM, __VA_ARGS__)
