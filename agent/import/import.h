/* Turns FRR's config into ours. */
#pragma once

#include <jansson.h>

#include "config/config.h"

enum import_remark {
	REMARK_CHANGED,	    /* carried over, with a difference */
	REMARK_LEFT_OUT,    /* not carried over */
	REMARK_RESTRICTION, /* not carried over, and without it more would be allowed */
};

struct import_sink {
	void (*remark)(enum import_remark kind, uint32_t line, const char *text, const char *reason,
		       void *context);
	void *context;
};

/* A document that config_parse() accepts. NULL, with "NAME:LINE: cause", if there is none. */
json_t *import_frr(const char *name, const char *text, size_t length, struct import_sink sink,
		   struct config_error *error);
