#include "proto/proxy/proxy.h"

#include <limits.h>
#include <utlist.h>

#include "base/memory.h"
#include "base/random.h"
#include "base/store.h"
#include "proto/host.h"
#include "proto/proxy/report.h"

#define LEASE_TIME SEC_NS
#define UNSOLICITED_REPORT_INTERVAL SEC_NS
/* The pace, so that 100,000 groups do not overrun the upstream router's socket. */
#define BURST_PACKETS 16
#define BURST_SPACING (4 * MSEC)
#define BURST_GROUPS 2048 /* since one with nothing to say fills no packet */
/* The most records that a stop takes leave of at once. */
#define RECORDS_AT_ONCE 256
/* In an older version each group takes a packet. The querier times out those that are left. */
#define LEAVE_PATIENCE (3 * SEC_NS)

struct proxy_source_key {
	const struct proxy_group *group;
	struct addr address;
};

struct proxy_source {
	struct proxy_source_key key;
	struct proxy_source *prev, *next;
	uint8_t interest;
	bool is_changed;      /* those come first, so that a report need not look at the rest */
	uint8_t reports_left; /* that must tell of its change */
};

struct proxy_group {
	struct addr address; /* the key */
	struct proxy_source *sources;
	struct proxy_group *prev, *next;
	struct proxy_group **list; /* the one that it is on, if any */
	bool any_source;	   /* the filter mode is EXCLUDE */
	bool owes_change, owes_state;
	bool old_member;      /* as last told in an older version */
	uint8_t reports_left; /* that must tell of the change of mode */
};

struct proxy {
	struct link *link;
	struct store groups, sources;
	struct proxy_group *due;       /* have something to say now */
	struct proxy_group *repeating; /* will say it again */
	struct timer pump, repeat, answer, lease;
	nsec_t leave_by;
	nsec_t older_querier_until[GMP_V2]; /* by version less one */
	uint8_t robustness;		    /* the querier's, or 0 */
	struct throttle version_warning;
};

#define for_each_proxy_source(source, group) \
	for (struct proxy_source *source = (group)->sources; (source); (source) = (source)->next)

#define for_each_changed(source, group)                                                        \
	for (struct proxy_source *source = (group)->sources; (source) && (source)->is_changed; \
	     (source) = (source)->next)

void proxy_create(struct link *link)
{
	uint64_t seed = random_next(&link->router->random);

	link->proxy = xcalloc(1, sizeof(*link->proxy));
	link->proxy->link = link;
	link->proxy->groups = store_make(sizeof(struct proxy_group), sizeof(struct addr), seed);
	link->proxy->sources =
		store_make(sizeof(struct proxy_source), sizeof(struct proxy_source_key), seed);
}

void proxy_destroy(struct link *link)
{
	free(link->proxy);
}

/* The Host Compatibility Mode (RFC 3376, 7.2.1). */
static enum gmp_version compatibility_mode(const struct proxy *proxy)
{
	enum gmp_version version = GMP_V1;

	while (version < gmp_link_version(proxy->link) &&
	       proxy->older_querier_until[version - 1] <= link_now(proxy->link))
		version++;
	return version;
}

static uint8_t robustness_of(const struct proxy *proxy)
{
	return proxy->robustness ?: proxy->link->config->membership.robustness;
}

static bool is_wanted(const struct proxy_group *group, const struct proxy_source *source)
{
	enum interest interest = source ? source->interest : INTEREST_NONE;

	return group->any_source ? interest != INTEREST_EXCLUDE : interest == INTEREST_INCLUDE;
}

static bool is_member(const struct proxy_group *group)
{
	for_each_proxy_source(source, group)
		if (source->interest == INTEREST_INCLUDE)
			return true;
	return group->any_source;
}

/* The whole filter: the sources that differ from the rest. */
static void write_filter(struct report_builder *report, const struct proxy_group *group,
			 bool is_change)
{
	enum gmp_record_type type = is_change ? RECORD_TO_INCLUDE : RECORD_IS_INCLUDE;

	report_record(report, type + group->any_source, &group->address,
		      is_change || group->any_source);
	for_each_proxy_source(source, group)
		if (is_wanted(group, source) != group->any_source)
			report_source(report, &source->key.address);
}

static void write_changed_sources(struct report_builder *report, const struct proxy_group *group,
				  bool wanted)
{
	report_record(report, wanted ? RECORD_ALLOW : RECORD_BLOCK, &group->address, false);
	for_each_changed(source, group)
		if (source->reports_left && is_wanted(group, source) == wanted)
			report_source(report, &source->key.address);
}

/* RFC 3376, 5.1; in an older version only joining and leaving show (RFC 4605, 4.1). */
static void write_change(struct proxy *proxy, struct report_builder *report,
			 struct proxy_group *group)
{
	bool member = is_member(group);

	if (compatibility_mode(proxy) < GMP_V3) {
		if (member != group->old_member)
			group->reports_left = member ? robustness_of(proxy) : 1;
		if (group->reports_left)
			report_old(report, compatibility_mode(proxy), &group->address, !member);
	} else if (group->reports_left) {
		write_filter(report, group, true);
	} else {
		write_changed_sources(report, group, true);
		write_changed_sources(report, group, false);
	}
	group->old_member = member;
}

static void write_state(struct proxy *proxy, struct report_builder *report,
			const struct proxy_group *group)
{
	if (compatibility_mode(proxy) == GMP_V3)
		write_filter(report, group, false);
	else if (is_member(group))
		report_old(report, compatibility_mode(proxy), &group->address, false);
}

/* One report of the change has gone out. Frees the sources that are done with. */
static void count_report(struct proxy *proxy, struct proxy_group *group)
{
	group->reports_left -= group->reports_left > 0;
	for (struct proxy_source *next, *source = group->sources; source && source->is_changed;
	     source = next) {
		next = source->next;
		source->reports_left -= source->reports_left > 0;
		if (source->reports_left)
			continue;
		source->is_changed = false;
		DL_DELETE(group->sources, source);
		if (source->interest)
			DL_APPEND(group->sources, source);
		else
			store_delete(&proxy->sources, source);
	}
}

static bool has_reports_left(const struct proxy_group *group)
{
	return group->reports_left || (group->sources && group->sources->is_changed);
}

static void move_to(struct proxy_group *group, struct proxy_group **list)
{
	if (group->list == list)
		return;
	if (group->list)
		DL_DELETE(*group->list, group);
	if (list)
		DL_APPEND(*list, group);
	group->list = list;
}

static void on_pump(struct timer *timer);

static void make_due(struct proxy *proxy, struct proxy_group *group)
{
	move_to(group, &proxy->due);
	if (!timer_running(&proxy->pump))
		timer_start(link_clock(proxy->link), &proxy->pump, 0, on_pump);
}

static void on_repeat(struct timer *timer)
{
	struct proxy *proxy = container_of(timer, struct proxy, repeat);

	while (proxy->repeating) {
		proxy->repeating->owes_change = true;
		make_due(proxy, proxy->repeating);
	}
}

static void speak_for(struct proxy *proxy, struct report_builder *report, struct proxy_group *group)
{
	if (group->owes_change) {
		write_change(proxy, report, group);
		count_report(proxy, group);
	}
	if (group->owes_state)
		write_state(proxy, report, group);
	group->owes_change = group->owes_state = false;
	move_to(group, has_reports_left(group) ? &proxy->repeating : NULL);
	if (!group->list && !group->any_source && !group->sources)
		store_delete(&proxy->groups, group);
}

static void send_due(struct proxy *proxy, unsigned packets, unsigned groups)
{
	struct report_builder report;

	report_start(&report, proxy->link);
	while (proxy->due && report.packets_sent < packets && groups--)
		speak_for(proxy, &report, proxy->due);
	report_flush(&report);
}

static void on_pump(struct timer *timer)
{
	struct proxy *proxy = container_of(timer, struct proxy, pump);
	struct link *link = proxy->link;

	send_due(proxy, BURST_PACKETS, BURST_GROUPS);
	if (proxy->due)
		timer_start(link_clock(link), timer, BURST_SPACING, on_pump);
	if (proxy->repeating && !timer_running(&proxy->repeat))
		timer_start(link_clock(link), &proxy->repeat,
			    random_between(&link->router->random, UNSOLICITED_REPORT_INTERVAL / 4,
					   UNSOLICITED_REPORT_INTERVAL),
			    on_repeat);
}

/* Each of these two returns whether the upstream router must be told, or a record be freed. */

static bool set_any_source(struct proxy *proxy, struct proxy_group *group, bool any_source)
{
	if (group->any_source == any_source)
		return false;
	group->any_source = any_source;
	if (compatibility_mode(proxy) == GMP_V3)
		group->reports_left = robustness_of(proxy);
	return true;
}

static bool set_source(struct proxy *proxy, struct proxy_group *group, const struct addr *address,
		       enum interest interest)
{
	struct proxy_source_key key = {group, *address};
	struct proxy_source *source = store_find(&proxy->sources, &key);
	bool was_wanted = is_wanted(group, source);

	if ((source ? source->interest : INTEREST_NONE) == interest)
		return false;
	if (source)
		DL_DELETE(group->sources, source);
	else
		source = store_add(&proxy->sources, &key);
	DL_PREPEND(group->sources, source);
	source->is_changed = true;
	source->interest = interest;
	if (is_wanted(group, source) != was_wanted)
		source->reports_left = robustness_of(proxy);
	return true;
}

void proxy_set_interest(struct link *link, const struct addr *source, const struct addr *group,
			enum interest interest)
{
	struct proxy *proxy = link->proxy;
	struct proxy_group *record = store_find(&proxy->groups, group);
	bool all = addr_is_none(source);

	if (!link->running || (!record && (all ? interest != INTEREST_INCLUDE : !interest)))
		return;
	if (!record)
		record = store_add(&proxy->groups, group);
	if (all ? set_any_source(proxy, record, interest == INTEREST_INCLUDE)
		: set_source(proxy, record, source, interest)) {
		record->owes_change = true;
		make_due(proxy, record);
	}
}

/* No Hello does it here, and with no lease the kernel gives way to any other forwarder. */
static void renew_lease(struct timer *timer)
{
	struct link *link = container_of(timer, struct proxy, lease)->link;

	host_lease_set(link, link_now(link) + LEASE_TIME);
	timer_start(link_clock(link), timer, LEASE_TIME / 4, renew_lease);
}

/* The tree gives its interests once the link runs, and takes them back before it stops. */
void proxy_start(struct link *link)
{
	renew_lease(&link->proxy->lease);
}

bool proxy_stop_is_long(const struct link *link)
{
	return link->proxy->groups.count + link->proxy->sources.count > RECORDS_AT_ONCE;
}

bool proxy_has_left(struct link *link)
{
	struct proxy *proxy = link->proxy;

	if (!proxy->leave_by)
		proxy->leave_by = link_now(link) + LEAVE_PATIENCE;
	return !proxy->due || link_now(link) >= proxy->leave_by;
}

void proxy_stop(struct link *link, enum stop_reason reason)
{
	struct proxy *proxy = link->proxy;
	struct proxy_group *group;
	struct proxy_source *source, *next;

	for (uint32_t cursor = 0;
	     reason == STOP_LEAVING && (group = store_next(&proxy->groups, &cursor));) {
		set_any_source(proxy, group, false);
		DL_FOREACH_SAFE(group->sources, source, next)
			set_source(proxy, group, &source->key.address, INTEREST_NONE);
		group->owes_change = true;
		move_to(group, &proxy->due);
	}
	if (reason == STOP_LEAVING)
		send_due(proxy, UINT_MAX, UINT_MAX);
	timer_stop(link_clock(link), &proxy->pump);
	timer_stop(link_clock(link), &proxy->repeat);
	timer_stop(link_clock(link), &proxy->answer);
	timer_stop(link_clock(link), &proxy->lease);
	store_clear(&proxy->groups);
	store_clear(&proxy->sources);
	*proxy = (struct proxy){.link = link, .groups = proxy->groups, .sources = proxy->sources};
}

static void on_answer(struct timer *timer)
{
	struct proxy *proxy = container_of(timer, struct proxy, answer);
	struct proxy_group *group;

	for (uint32_t cursor = 0; (group = store_next(&proxy->groups, &cursor));) {
		group->owes_state = true;
		make_due(proxy, group);
	}
}

/* At once and past the queue: the upstream router is about to stop the flow (RFC 3376, 5.2). */
static void answer_specific(struct proxy *proxy, const struct gmp_query *query)
{
	const struct proxy_group *group = store_find(&proxy->groups, &query->group);
	struct report_builder report;

	if (!group)
		return;
	report_start(&report, proxy->link);
	if (!query->sources.count || compatibility_mode(proxy) < GMP_V3) {
		write_state(proxy, &report, group);
	} else {
		report_record(&report, RECORD_IS_INCLUDE, &query->group, false);
		for (size_t i = 0; i < query->sources.count; i++) {
			struct addr source = gmp_source_at(&query->sources, proxy->link->family, i);
			struct proxy_source_key key = {group, source};

			if (addr_family(&source) == proxy->link->family &&
			    is_wanted(group, store_find(&proxy->sources, &key)))
				report_source(&report, &source);
		}
	}
	report_flush(&report);
}

static void note_older_querier(struct proxy *proxy, const struct packet *packet,
			       const struct gmp_message *message)
{
	struct link *link = proxy->link;
	const struct membership_config *config = &link->config->membership;
	enum gmp_version version = message->version;
	/* RFC 9776, 8.12 and RFC 9777, 9.12 */
	nsec_t margin = link->family == FAMILY_IPV4 ? 10 * message->query.response_time
						    : config->response_interval;

	proxy->older_querier_until[version - 1] =
		link_now(link) + robustness_of(proxy) * config->query_interval + margin;
	if (version < gmp_link_version(link)) /* RFC 4604, 2.2.1 */
		log_throttled(&proxy->version_warning, link_now(link),
			      "%s: %s queries with %s, so sources cannot be named to it",
			      link->label, addr_text(&packet->source),
			      gmp_version_name(link->family, version));
}

void proxy_receive(struct link *link, const struct packet *packet)
{
	struct proxy *proxy = link->proxy;
	struct gmp_message message;
	const struct gmp_query *query = &message.query;

	if (!gmp_link_accept(link, packet, &message) || message.kind != GMP_QUERY)
		return;
	link_count(link, MEMBERSHIP_QUERIES);
	if (message.version == GMP_V3)
		proxy->robustness = query->robustness;
	if (!addr_is_none(&query->group)) {
		answer_specific(proxy, query);
		return;
	}
	if (message.version < GMP_V3)
		note_older_querier(proxy, packet, &message);
	/* The second half of the time is left for the pace. */
	timer_lower(link_clock(link), &proxy->answer,
		    random_between(&link->router->random, 1, query->response_time / 2 + 1),
		    on_answer);
}
