/* All the errors of one config file. */
#pragma once

#include "config/config.h"

#define CONFIG_FAULTS_MAX 100

struct config_faults {
	struct config_fault {
		uint32_t line;
		char *text;
	} items[CONFIG_FAULTS_MAX]; /* by line */
	size_t count;
};

/* An alias may bring the same error again, which is kept once. */
void config_faults_add(struct config_faults *faults, uint32_t line, const char *text);
/* Prints one a line, and frees them. */
void config_faults_report(struct config_faults *faults, FILE *out);
