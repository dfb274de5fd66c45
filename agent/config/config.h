/* The configuration in effect: every default is filled in, and every value is in range. */
#pragma once

#include "base/address.h"
#include "base/log.h"
#include "config/boundary.h"
#include "config/payload_format.h"
#include "gate.h"

#define CONFIG_DEFAULT_PATH "/etc/pimlatch.yaml"

enum election_kind {
	ELECTION_STICKY,
	ELECTION_OPTIONS,
	ELECTION_STANDARD,
};

extern const char *const config_election_names[];

enum attach_mode {
	ATTACH_AUTO,
	ATTACH_XDP, /* native where that is safe, else generic */
	ATTACH_TC,
};

enum head_policy {
	HEAD_AUTO, /* the DR, the backup and every load-balancing candidate */
	HEAD_ALL,
	HEAD_NONE,
};

enum data_plane {
	DATA_PLANE_FORWARD,
	DATA_PLANE_GATE,
};

struct prefix_list {
	struct prefix *items;
	size_t count;
};

struct static_group {
	struct addr group;
	struct addr source; /* none: any source */
};

/* bfd: */
struct bfd_config {
	bool enabled;	       /* on for LANs, off for uplinks */
	nsec_t interval;       /* 100ms */
	uint8_t multiplier;    /* 3 */
	enum head_policy head; /* auto */
	bool classic;	       /* on: sessions to neighbours that send no option 39 */
};

/* membership: */
struct membership_config {
	bool querier;		      /* `auto`, or `never` */
	uint8_t igmp_version;	      /* 3 */
	uint8_t mld_version;	      /* 2 */
	uint8_t robustness;	      /* 2 */
	nsec_t query_interval;	      /* 125s */
	nsec_t response_interval;     /* 10s */
	nsec_t last_member_interval;  /* 1s */
	bool immediate_leave;	      /* off */
	bool log;		      /* off: joins and leaves are no events */
	uint32_t max_groups;	      /* 0: no limit */
	uint32_t max_groups_per_host; /* likewise */
};

/* load-balancing: */
struct balance_config {
	bool enabled;				  /* off; needs `election: options` or `standard` */
	struct balance_masks masks[FAMILY_COUNT]; /* group and source all ones, RP zero */
};

#define MEGABYTE (1ULL << 20)
#define REPLAY_MEMORY_MIN (2 * MEGABYTE)

/* replay: */
struct replay_config {
	bool enabled;	 /* off */
	uint64_t memory; /* 32MB, which the families share equally */
};

#define FLOW_WATCH_AUTO NEVER

/* One entry of `lans` or `uplinks`. An uplink has the standard election, and no members. */
struct interface_config {
	char pattern[64]; /* a name, or a shell pattern such as vlan* */
	bool is_lan;
	bool families[FAMILY_COUNT];	   /* both */
	enum attach_mode attach;	   /* auto */
	struct addr address[FAMILY_COUNT]; /* none: the interface's primary one */
	uint32_t priority;		   /* 100; 0 on an uplink */
	enum election_kind election;	   /* sticky */
	uint32_t sticky_priority;	   /* 0xfffffffe */
	bool reelect; /* off: start an override when the LAN starts, or when this is turned on */
	nsec_t hello_interval;		    /* 1s; 30s on an uplink */
	uint16_t holdtime;		    /* seconds: 3.5 Hello intervals, rounded up */
	nsec_t startup_wait;		    /* 6s; 105s under `options`; 0 on an uplink */
	nsec_t propagation_delay;	    /* 500ms */
	nsec_t override_interval;	    /* 2.5s */
	struct prefix_list allow_neighbors; /* empty: anyone */
	struct boundary boundary;	    /* all groups are allowed */
	struct bfd_config bfd;
	nsec_t flow_watch; /* FLOW_WATCH_AUTO; 0: off, as on an uplink */
	struct replay_config replay;
	struct membership_config membership;
	struct balance_config load_balancing;
	struct static_group *static_groups;
	size_t static_group_count;
	bool proxy; /* an uplink with `protocol: proxy` speaks IGMP and MLD, not PIM */
};

/* One range of an entry of `rps`. */
struct static_rp {
	struct addr address;
	struct prefix groups;
};

/* One range of an entry of `routes`. */
struct static_route {
	struct prefix sources;
	struct addr via;
	char *interface; /* NULL: the one whose subnet holds `via` */
};

#define CHANNEL_NAME_MAX 48 /* bytes of UTF-8 */

/* One entry of `monitor`. */
struct monitor_config {
	struct prefix_list groups;
	struct payload_format as; /* rate */
	char *name;		  /* or NULL */
	nsec_t stall_after;	  /* 2s */
};

/* In the order of enum monitor_format. */
extern const char *const config_monitor_words[];

#define LIMIT_LANS_DEFAULT 256
#define LIMIT_UPLINKS_DEFAULT 32
/* The most that a limit of flows, groups or records may be. */
#define LIMIT_ENTRIES_MAX (1 << 24)

/* limits: */
struct limits {
	uint32_t lans;	      /* 256 */
	uint32_t uplinks;     /* 32 */
	uint32_t neighbors;   /* 64 a link, which is also the most */
	uint32_t flows;	      /* 131072 */
	uint32_t memberships; /* 262144 group and source records, over all LANs */
	uint32_t members;     /* 524288 records of what each host wants, likewise */
	uint32_t channels;    /* 4096 flows that are monitored */
	/* Packets a second and link that reach the agent. A burst may be one second's worth. */
	uint32_t hello_rate;	/* 2000 */
	uint32_t report_rate;	/* 20000 */
	uint32_t join_rate;	/* 10000 */
	uint32_t new_flow_rate; /* 50000 */
};

/* metrics: */
struct metrics_config {
	bool enabled;	     /* off */
	struct addr address; /* 127.0.0.1 */
	uint16_t port;	     /* 9737 */
};

struct config {
	uint32_t version; /* of the format */
	struct interface_config *interfaces;
	size_t interface_count;
	enum data_plane data_plane; /* forward */
	bool observe;		    /* off: send and forward nothing */
	bool observe_by_flag;	    /* `run --observe`, which holds whatever a reloaded file says */
	struct static_rp *rps;
	size_t rp_count;
	struct static_route *routes;
	size_t route_count;
	struct merge_config *merges; /* config/merge.h */
	size_t merge_count;
	struct prefix_list ssm_range; /* 232.0.0.0/8 and the sixteen ff3x::/32 */
	struct group_list ssm_map;    /* a rule for each range and source */
	bool bootstrap;		      /* on: learn RPs from Bootstrap messages */
	bool embedded_rp;	      /* on */
	bool spt_switch;	      /* `immediate`, or `never` */
	nsec_t join_interval;	      /* 60s */
	nsec_t keepalive;	      /* 210s */
	struct monitor_config *monitors;
	size_t monitor_count;
	struct group_list monitored; /* a rule for each of their ranges */
	struct limits limits;
	uint8_t realtime_priority; /* 50; 0: off */
	char *control_group;	   /* NULL: the control socket is for root alone */
	struct metrics_config metrics;
	char **on_role_change;	  /* program and arguments, ended by NULL; or NULL */
	enum log_level log_level; /* info */
	bool log_json;		  /* `log-format: text`, or `json` */
};

/* "FILE:LINE: cause" */
struct config_error {
	char text[LOG_LINE_MAX];
};

/* Writes the cause, and returns false. */
__attribute__((format(printf, 2, 3))) bool config_refuse(struct config_error *error,
							 const char *format, ...);

/* Each returns NULL and fills in `error` if the input is refused. */
struct config *config_load(const char *path, struct config_error *error);
struct config *config_parse(const char *name, const char *text, size_t length,
			    struct config_error *error);
/* Goes on after an error, and prints every one. */
struct config *config_check(const char *path, FILE *errors);
/* For `run --lan IF --uplink IF`. Both lists end with NULL. */
struct config *config_from_names(const char *const *lans, const char *const *uplinks,
				 struct config_error *error);
void config_free(struct config *config);

/* The entry with exactly this name, else the first pattern that matches it, else NULL. */
const struct interface_config *config_find_interface(const struct config *config, const char *name);
bool config_is_pattern(const struct interface_config *interface);
bool config_is_ssm(const struct config *config, const struct addr *group);

static inline bool config_forwards(const struct config *config)
{
	return config->data_plane == DATA_PLANE_FORWARD && !config->observe;
}

/* The entry with the longest range that holds the group, or NULL. */
static inline const struct monitor_config *config_find_monitor(const struct config *config,
							       const struct addr *group)
{
	const struct group_rule *rule;

	return group_list_longest(&config->monitored, group, &rule) ? &config->monitors[rule->entry]
								    : NULL;
}
