/* The rows of one topic of `show`, made a slice at a time. State may change between slices. */
#pragma once

#include "ctl/instance.h"
#include "ctl/row.h"
#include "proto/host.h"
#include "proto/membership/membership.h"

/* About a millisecond of work. */
#define ROWS_PER_SLICE 64

struct link_name {
	char interface[INTERFACE_NAME_SIZE];
	enum family family;
};

struct listing {
	const struct instance *instance;
	const struct topic *topic;
	row_sink *sink;
	void *context;

	/* Names, not pointers: a reload may remove a link in the meantime. */
	struct link_name *links;
	size_t link_count, next_link;
	bool has_more; /* the topic wants to be called again, to go on from its cursor */
	struct membership_cursor group_cursor;
	uint32_t member_cursor, flow_cursor;
	struct history_cursor event_cursor;
};

struct column {
	const char *heading, *field;
};

struct topic {
	const char *name;
	/* One of these two makes the rows. */
	void (*list_link)(struct listing *listing, struct link *link);
	void (*list_agent)(struct listing *listing);
	const struct column *columns; /* of its table; NULL for a topic that is one object */
	const char *other_fields;     /* of its rows, beside those of the columns */
	bool is_long;		      /* it may take very many slices */
	bool chronological;	      /* else its table is sorted */
};

/* Ended by one that has no name. */
extern const struct topic listing_topics[];

const struct topic *listing_topic(const char *name);

/* A row whose every field is null, to try filters on. */
json_t *listing_blank_row(const struct topic *topic);

/* Set the first four fields. Returns false after the last slice. */
bool listing_step(struct listing *listing);
void listing_release(struct listing *listing);

void listing_add(struct listing *listing, json_t *row);
/* A row that begins with `interface` and `family`. */
json_t *listing_row(const char *interface, enum family family);

/* In link_rows.c */
void listing_lan(struct listing *listing, struct link *link);
void listing_uplink(struct listing *listing, struct link *link);
void listing_neighbors(struct listing *listing, struct link *link);
void listing_bfd(struct listing *listing, struct link *link);
/* In flow_rows.c */
void listing_groups(struct listing *listing, struct link *link);
void listing_members(struct listing *listing, struct link *link);
void listing_flows(struct listing *listing);
void listing_rps(struct listing *listing);
/* In path_rows.c */
void listing_paths(struct listing *listing);
void listing_put_merge(json_t *row, const struct instance *instance, const struct flow_spec *flow);
/* In channel_rows.c */
void listing_channels(struct listing *listing);
void listing_put_measures(json_t *row, const struct instance *instance,
			  const struct flow_name *name);
/* In agent_rows.c */
void listing_counters(struct listing *listing);
void listing_events(struct listing *listing);
void listing_status(struct listing *listing);
