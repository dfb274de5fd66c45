#include "fuzz/subject.h"

#define SLOW "hello-interval: 30s, startup-wait: 0, "
#define REST                                            \
	"uplinks: {up: {}, proxy: {protocol: proxy}}\n" \
	"rps: [{address: 198.18.0.1}, {address: '2001:db8:ffff::1'}]\n"

/* Timers are slow, so that minutes of virtual time are cheap. */
const char *subject_config(unsigned variant)
{
	static const char *const configs[SUBJECT_VARIANTS] = {
		"lans: {lan: {" SLOW "bfd: {interval: 10s}}}\n" REST,
		"lans: {lan: {" SLOW "bfd: {interval: 10s}, election: options, load-balancing: on,"
		" static-groups: [{group: 239.1.0.1}, {group: 'ff0e::1:1'}]}}\n" REST,
		"lans: {lan: {" SLOW "bfd: {interval: 10s, head: none}, election: standard,"
		" membership: {igmp-version: 2, mld-version: 1}}}\nspt-switch: never\n" REST,
		"lans: {lan: {" SLOW "bfd: off, priority: 200, membership: {querier: never}}}\n"
		"limits: {flows: 4, memberships: 6, neighbors: 2}\n" REST,
		"lans: {lan: {" SLOW "bfd: off,"
		" deny-groups: [{group: 239.1.0.0/16, source: 198.18.0.6}, 'ff0e::1:3'],"
		" membership: {immediate-leave: on, max-groups: 4, max-groups-per-host: 3}}}\n"
		"ssm-map: [{groups: [232.0.0.0/8], sources: [198.18.0.5]}]\n"
		"merge: [{groups: [239.1.0.1, 'ff0e::1:1']}, {group: 232.1.0.1, source: 198.18.0.5,"
		" with: {group: 232.1.0.2, source: 198.18.0.200}}]\n" REST,
	};

	return configs[variant % SUBJECT_VARIANTS];
}

struct vnet_router *subject_router(struct vnet *net, unsigned variant)
{
	return vnet_router(net, "fuzz", subject_config(variant));
}

void subject_route(struct vnet_port *port, unsigned gateway)
{
	vnet_route_add(port, "0.0.0.0/0", gateway);
	vnet_route_add(port, "::/0", gateway);
}

struct subject subject_create(unsigned variant)
{
	static const char *const names[STEP_PORT_COUNT] = {"lan", "up", "proxy"};
	struct subject subject = {.net = vnet_create(1)};

	subject.router = subject_router(subject.net, variant);
	for (int i = 0; i < STEP_PORT_COUNT; i++) {
		subject.segments[i] = vnet_segment(subject.net);
		subject.ports[i] =
			vnet_connect(subject.router, names[i], subject.segments[i], SUBJECT_HOST);
	}
	subject_route(subject.ports[STEP_UPLINK], GATEWAY_HOST);
	vnet_route_add(subject.ports[STEP_PROXY], "198.18.0.128/25", GATEWAY_HOST);
	vnet_route_add(subject.ports[STEP_PROXY], "2001:db8:ffff::80/121", GATEWAY_HOST);
	vnet_start(subject.router);
	return subject;
}
