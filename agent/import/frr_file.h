/* FRR's config as lines of words, each with the block that it stands in. */
#pragma once

#include "config/config.h"

#define FRR_WORDS_MAX 16

enum frr_block {
	BLOCK_TOP,
	BLOCK_INTERFACE,
	BLOCK_ROUTER_PIM,
	BLOCK_BFD_PROFILE,
	BLOCK_OTHER,
};

struct frr_line {
	uint32_t number;
	enum frr_block block;
	const char *block_name; /* of an interface or a profile */
	bool in_vrf;		/* other than the default one */
	bool is_indented;
	bool is_negated; /* `no` is not among the words, */
	bool has_family; /* and nor is `ip` or `ipv6`; in `router pim` there is one too */
	enum family family;
	char *text; /* as it was written, less comments and spare blanks */
	size_t count;
	const char **words; /* in `router pim`, after a "pim" that the old syntax has there */
	char *storage;
};

struct frr_file {
	struct frr_line *lines;
	size_t count;
};

/* Free the file whatever the result. */
bool frr_file_read(struct frr_file *file, const char *name, const char *text, size_t length,
		   struct config_error *error);
void frr_file_free(struct frr_file *file);

#define for_each_frr_line(line, file)                     \
	for (const struct frr_line *line = (file)->lines; \
	     (line) && (line) < (file)->lines + (file)->count; (line)++)

/* The word, or "" past the end. */
const char *frr_word(const struct frr_line *line, size_t index);
/* As FRR's shell does, this takes a keyword's beginning for the keyword. */
bool frr_is(const char *word, const char *keyword);
/* In a pattern, `$` is any word, `*` any rest, and "igmp" stands for "mld" too. */
bool frr_matches(const struct frr_line *line, const char *pattern);
/* A plain decimal number of at most 32 bits. */
bool frr_number(const char *word, uint32_t *number);
