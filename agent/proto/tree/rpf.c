#include "proto/tree/rpf.h"

#include <string.h>

#include "base/random.h"
#include "proto/mrib.h"
#include "proto/rp/rp.h"
#include "proto/tree/paths.h"

#define PATH_MTU_LIFETIME (100 * MSEC)
#define NO_ROUTE ((struct route){.preference = UINT32_MAX, .metric = UINT32_MAX})

bool rpf_path_is_usable(const struct rpf_path *path)
{
	return addr_is_none(&path->gateway) || !addr_is_none(&path->neighbor) ||
	       path->link->config->proxy;
}

/*
 * Of equal-cost paths, one that can be joined is best, and then the one in use, since moving a flow
 * loses packets. A rendezvous hash spreads sources over the rest, whatever the order of the paths.
 */
static uint64_t path_score(const struct rpf *rpf, const struct rpf_path *path)
{
	bool usable = rpf_path_is_usable(path);
	bool in_use = path->link == rpf->link && addr_equal(&path->gateway, &rpf->gateway);
	uint64_t state = addr_half(&rpf->key.address, 0) ^ addr_half(&rpf->key.address, 2);

	state = random_next(&state) ^ addr_half(&path->gateway, 2);
	state = random_next(&state) ^ path->link->status.ifindex;
	return (uint64_t)usable << 63 | (uint64_t)(usable && in_use) << 62 |
	       random_next(&state) >> 2;
}

struct rpf_path rpf_best_path(const struct tree *tree, const struct rpf *rpf,
			      const struct route *route)
{
	struct rpf_path best = {0};

	for (size_t i = 0; i < route->path_count; i++) {
		struct rpf_path path = {.gateway = route->paths[i].gateway};

		path.link = router_find_link(tree->router, route->paths[i].ifindex,
					     addr_family(&rpf->key.address));
		if (!path.link || !path.link->tree->started)
			continue;
		path.link->tree->on_a_route = true;

		const struct neighbor *neighbor = neighbor_at_next_hop(
			path.link, addr_is_none(&path.gateway) ? &rpf->key.address : &path.gateway);

		path.neighbor = neighbor ? neighbor->address : ADDR_NONE;
		if (!best.link || path_score(rpf, &path) > path_score(rpf, &best))
			best = path;
	}
	return best;
}

static void take_path(struct rpf *rpf, const struct rpf_path *path)
{
	rpf->link = path->link;
	rpf->gateway = path->gateway;
	rpf->neighbor = path->neighbor;
}

/* It has no `local_source`, as there is no registering with this host. */
static struct route local_route(const struct router *router, const struct addr *address)
{
	for_each_link(link, router)
		if (link->tree->started && link_owns_address(link, address))
			return (struct route){.paths[0].ifindex = link->status.ifindex,
					      .path_count = 1};
	return NO_ROUTE;
}

static void resolve(struct tree *tree, struct rpf *rpf)
{
	struct route route;

	if (!mrib_lookup(tree->router, &rpf->key.address, &route))
		route = NO_ROUTE;
	rpf->is_local = route.is_local;
	if (rpf->is_local)
		route = local_route(tree->router, &rpf->key.address);

	struct rpf_path path = rpf_best_path(tree, rpf, &route);

	if (rpf->key.merge)
		path = paths_choose(tree, rpf, &path);
	take_path(rpf, &path);
	rpf->local_source = route.local_source;
	rpf->preference = route.preference;
	rpf->metric = route.metric;
	rpf->generation = tree->route_generation;
}

struct rpf *rpf_acquire_key(struct tree *tree, const struct rpf_key *key)
{
	struct rpf *rpf = store_find(&tree->rpfs, key);

	if (!rpf) {
		rpf = store_add(&tree->rpfs, key);
		resolve(tree, rpf);
	}
	rpf->users++;
	rpf_refresh(tree, rpf);
	return rpf;
}

struct rpf *rpf_acquire(struct tree *tree, const struct addr *address)
{
	return rpf_acquire_key(tree, &(struct rpf_key){.address = *address});
}

void rpf_follow(struct tree *tree, struct input *input, const struct rpf_key *key)
{
	if (input->rpf && memcmp(&input->rpf->key, key, sizeof(*key)) == 0)
		return;
	rpf_release(tree, input->rpf);
	input->rpf = addr_is_none(&key->address) ? NULL : rpf_acquire_key(tree, key);
}

/* A host that changes channels soon wants the source again, and would wait for a lookup. */
static void keep_spare(struct tree *tree, struct rpf *rpf)
{
	struct rpf *oldest = tree->spare_rpfs[tree->oldest_spare];

	rpf->users++;
	tree->spare_rpfs[tree->oldest_spare] = rpf;
	tree->oldest_spare = (tree->oldest_spare + 1) % SPARE_RPFS;
	if (oldest && !--oldest->users)
		store_delete(&tree->rpfs, oldest);
}

void rpf_release(struct tree *tree, struct rpf *rpf)
{
	if (rpf && !--rpf->users)
		keep_spare(tree, rpf);
}

void rpf_refresh(struct tree *tree, struct rpf *rpf)
{
	if (rpf && rpf->generation != tree->route_generation)
		resolve(tree, rpf);
}

struct link *rpf_attached_link(struct tree *tree, const struct addr *source)
{
	struct rpf *rpf = rpf_acquire(tree, source);
	struct link *link = addr_is_none(&rpf->gateway) ? rpf->link : NULL;

	rpf_release(tree, rpf);
	return link;
}

uint32_t rpf_path_mtu(struct tree *tree, const struct addr *address)
{
	struct rpf *rpf = rpf_acquire(tree, address);

	if (tree_now(tree) >= rpf->path_mtu_expires) {
		rpf->path_mtu = host_path_mtu(tree->router, address);
		rpf->path_mtu_expires = tree_now(tree) + PATH_MTU_LIFETIME;
	}

	uint32_t mtu = rpf->path_mtu;

	rpf_release(tree, rpf);
	return mtu;
}

void rpf_follow_rp(struct tree *tree, struct flow *star)
{
	struct addr rp = rp_for_group(tree->router, &star->name.group);
	struct addr old = flow_rp_address(star);

	/* An earlier agent's RP serves until Bootstrap messages have had time to name one. */
	if (addr_equal(&rp, &old) || (addr_is_none(&rp) && star->adopted &&
				      !config_is_ssm(tree->router->config, &star->name.group)))
		return;
	rpf_follow(tree, &star->input, &(struct rpf_key){.address = rp});
}

void rpf_forget_link(struct tree *tree, const struct link *link)
{
	struct rpf *rpf;

	for (uint32_t cursor = 0; (rpf = store_next(&tree->rpfs, &cursor));)
		if (rpf->link == link)
			take_path(rpf, &(struct rpf_path){0});
}

struct link *rpf_input_link(const struct tree *tree, const struct input *input)
{
	const struct flow *flow = input_flow(input);

	/* This host may be a source, but is never the RP. */
	if (input->rpf && input->rpf->link && !(input->rpf->is_local && flow_is_star(flow)))
		return input->rpf->link;
	if (flow_is_star(flow) && config_is_ssm(tree->router->config, &flow->name.group))
		return NULL;

	const struct merge_config *entry = config_find_merge(tree->router->config, &flow->name);

	return entry ? paths_proxy(tree, input, entry)
		     : tree->proxies[addr_family(&flow->name.group)];
}

bool input_is_connected(const struct input *input)
{
	return !flow_is_star(input_flow(input)) && input->rpf->link &&
	       addr_is_none(&input->rpf->gateway);
}

bool flow_is_connected(const struct flow *flow)
{
	return input_is_connected(&flow->input);
}

const struct rpf *flow_rp(const struct flow *flow)
{
	const struct flow *star = flow_is_star(flow) ? flow : flow_parent(flow);

	return star ? star->input.rpf : NULL;
}

struct addr flow_rp_address(const struct flow *flow)
{
	const struct rpf *rp = flow_rp(flow);

	return rp ? rp->key.address : ADDR_NONE;
}
