#include "support/hosts.h"

#include "base/memory.h"

void vnet_send_message(struct vnet_port *from, struct writer *writer, struct addr destination)
{
	struct packet packet =
		gmp_finish(writer, &from->status[addr_family(&destination)].address, &destination);

	vnet_send(from, &packet);
}

void vnet_send_record(struct vnet_port *from, enum gmp_record_type type, const struct addr *group,
		      const struct addr *sources, size_t count)
{
	uint8_t bytes[PACKET_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr destination = gmp_write_report(&writer, addr_family(group));
	size_t record = gmp_add_record(&writer, type, group);

	for (size_t i = 0; i < count; i++)
		gmp_add_source(&writer, record, &sources[i]);
	vnet_send_message(from, &writer, destination);
}

void vnet_send_old_report(struct vnet_port *from, enum gmp_version version,
			  const struct addr *group, bool is_leave)
{
	uint8_t bytes[PACKET_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	vnet_send_message(from, &writer, gmp_write_old_report(&writer, version, group, is_leave));
}

void vnet_send_query(struct vnet_port *from, enum family family, enum gmp_version version,
		     const struct gmp_query *query)
{
	uint8_t bytes[PACKET_MAX];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	vnet_send_message(from, &writer, gmp_write_query(&writer, family, version, query));
}

/* `type` is the one for a named source, and `any_type` for any source. */
static void report(struct vhost *host, const struct flow_name *flow, enum gmp_record_type type,
		   enum gmp_record_type any_type)
{
	bool any = addr_is_none(&flow->source);

	if (host->version < GMP_V3)
		vnet_send_old_report(host->port, host->version, &flow->group, type == RECORD_BLOCK);
	else
		vnet_send_record(host->port, any ? any_type : type, &flow->group, &flow->source,
				 !any);
}

static void answer(struct vhost *host, enum family family)
{
	for (size_t i = 0; i < host->count; i++)
		if (addr_family(&host->joined[i].group) == family)
			report(host, &host->joined[i], RECORD_IS_INCLUDE, RECORD_IS_EXCLUDE);
}

static void answer_ipv4(struct timer *timer)
{
	answer(container_of(timer, struct vhost, answers[FAMILY_IPV4]), FAMILY_IPV4);
}

static void answer_ipv6(struct timer *timer)
{
	answer(container_of(timer, struct vhost, answers[FAMILY_IPV6]), FAMILY_IPV6);
}

static bool has_group(const struct vhost *host, const struct addr *group)
{
	for (size_t i = 0; i < host->count; i++)
		if (addr_equal(&host->joined[i].group, group))
			return true;
	return false;
}

static void receive(struct vnet_port *port, const struct packet *packet)
{
	struct vhost *host = port->context;
	struct gmp_message message;

	if (vnet_kind_of(packet) != VNET_QUERY || gmp_parse(packet, &message))
		return;
	if (addr_is_none(&message.query.group) || has_group(host, &message.query.group))
		timer_lower(&port->segment->net->clock, &host->answers[message.family],
			    message.query.response_time / 2,
			    message.family == FAMILY_IPV4 ? answer_ipv4 : answer_ipv6);
}

struct vhost *vhost_create(struct vnet_segment *segment, unsigned host)
{
	struct vhost *created = xcalloc(1, sizeof(*created));

	created->port = vnet_station(segment, host, receive, created);
	created->version = GMP_V3;
	return created;
}

void vhost_destroy(struct vhost *host)
{
	for (int family = 0; family < FAMILY_COUNT; family++)
		timer_stop(&host->port->segment->net->clock, &host->answers[family]);
	host->port->receive = NULL;
	free(host->joined);
	free(host);
}

void vhost_join(struct vhost *host, const struct addr *source, const struct addr *group)
{
	if (!(host->count & (host->count - 1)))
		host->joined =
			xreallocarray(host->joined, 2 * host->count + 1, sizeof(*host->joined));
	host->joined[host->count] = (struct flow_name){source ? *source : ADDR_NONE, *group};
	report(host, &host->joined[host->count++], RECORD_ALLOW, RECORD_TO_EXCLUDE);
}

void vhost_leave(struct vhost *host, const struct addr *source, const struct addr *group)
{
	struct flow_name flow = {source ? *source : ADDR_NONE, *group};

	for (size_t i = host->count; i--;)
		if (addr_equal(&host->joined[i].source, &flow.source) &&
		    addr_equal(&host->joined[i].group, group))
			host->joined[i] = host->joined[--host->count];
	report(host, &flow, RECORD_BLOCK, RECORD_TO_INCLUDE);
}
