/* What the files of the importer share. */
#pragma once

#include "import/frr_list.h"
#include "import/import.h"

struct imported_interface {
	struct imported_interface *prev, *next;
	const char *name;
	json_t *settings;
	struct imported_family {
		/* The line that turned each on, or NULL. */
		const struct frr_line *pim, *hosts, *proxy, *passive;
		bool has_boundary, lists_neighbors;
		struct frr_rules allowed, denied, neighbors;
	} families[FAMILY_COUNT];
	bool is_lan, is_proxy;
	bool serves[FAMILY_COUNT];
};

struct import {
	struct frr_file file;
	struct frr_list *lists;
	struct import_sink sink;
	json_t *top; /* the keys beside `lans` and `uplinks` */
	struct imported_interface *interfaces;
	const struct frr_list *ssm[FAMILY_COUNT];

	/* The line at hand. */
	const struct frr_line *line;
	const struct frr_command *command;
	struct imported_interface *interface; /* NULL for a command of the router */
};

/* A table of commands ends with one that has no pattern. The first match counts. */
struct frr_command {
	const char *pattern;
	void (*carry)(struct import *import); /* NULL if it cannot be carried over */
	const char *key;    /* that it sets, for a `carry` that serves several commands */
	const char *reason; /* why it has no `carry` */
	bool restricts;
	bool is_negated; /* it is written with `no` */
};

extern const struct frr_command import_router_commands[], import_interface_commands[];

/* import.c. Each is about the line at hand. */
void import_remark(struct import *import, enum import_remark kind, const char *reason);
void import_leave_out(struct import *import, const char *reason);
/* The line's last word names it. NULL, and the line is left out, if it cannot be used. */
const struct frr_list *import_list(struct import *import, enum frr_list_kind kind);
/* False, and the line is left out, unless the word is one. */
bool import_number(struct import *import, size_t index, uint32_t *number);
/* Whether the config reader takes these keys of the router, or of the interface at hand. */
bool import_accepts(struct import *import, json_t *top, json_t *settings);
/*
 * Sets a key of the router or the interface, in `section` unless that is NULL. It takes over the
 * value. The line is left out if the value is refused, or differs from an earlier one.
 */
bool import_set(struct import *import, const char *section, const char *key, json_t *value);
/* Appends to a list that is made if need be. */
void import_append(json_t *object, const char *key, json_t *item);

/* router.c, interface.c */
void import_ssm_range(struct import *import);
void import_find_interfaces(struct import *import);
struct imported_interface *import_interface_named(const struct import *import, const char *name);
void import_finish_interface(struct imported_interface *interface);
