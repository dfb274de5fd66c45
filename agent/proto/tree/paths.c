#include "proto/tree/paths.h"

#include <string.h>

#include "proto/mrib.h"

/* A way through one uplink, with what ranks it. */
struct candidate {
	struct rpf_path path;
	bool has_route, is_configured;
	uint8_t prefix_length;
	uint32_t metric;
};

static bool is_named(const struct merge_config *entry, uint32_t path, const struct link *link)
{
	return strcmp(entry->uplinks[path], link->name) == 0;
}

static bool entry_allows(const struct merge_config *entry, uint32_t path, const struct link *link)
{
	if (link->config->is_lan || !link->tree->started)
		return false;
	return !merge_names_uplinks(entry) || is_named(entry, path, link) ||
	       (!merge_has_twin(entry) && is_named(entry, !path, link));
}

/* Routers like this one, for which the link is an uplink too, have the priority 0. */
static struct addr likeliest_upstream(const struct link *link)
{
	struct addr best = ADDR_NONE;
	uint32_t highest = 0;

	for_each_neighbor(neighbor, link) {
		const struct rank *rank = &neighbor->hello.summary.rank;
		uint32_t priority = rank->has_priority ? rank->priority : 1;

		if (priority > highest ||
		    (priority && priority == highest && addr_greater(&neighbor->address, &best))) {
			highest = priority;
			best = neighbor->address;
		}
	}
	return best;
}

static struct candidate way_through(struct tree *tree, const struct rpf *rpf,
				    const struct merge_config *entry, struct link *link)
{
	struct route route;

	if (mrib_lookup_through(link, &rpf->key.address, &route))
		return (struct candidate){rpf_best_path(tree, rpf, &route), true,
					  route.is_configured, route.prefix_length, route.metric};
	if (!merge_names_uplinks(entry))
		return (struct candidate){0};
	link->tree->on_a_route = true;
	return (struct candidate){.path = {link, rpf->key.address, likeliest_upstream(link)}};
}

/* Equal-cost paths tie, and then the one in use stays. */
static bool is_better(const struct rpf *rpf, const struct candidate *a, const struct candidate *b)
{
	if (!a->path.link || !b->path.link)
		return a->path.link;
	if (rpf_path_is_usable(&a->path) != rpf_path_is_usable(&b->path))
		return rpf_path_is_usable(&a->path);
	if (a->has_route != b->has_route)
		return a->has_route;
	if (a->is_configured != b->is_configured)
		return a->is_configured;
	if (a->prefix_length != b->prefix_length)
		return a->prefix_length > b->prefix_length;
	return a->metric != b->metric ? a->metric < b->metric : a->path.link == rpf->link;
}

static struct rpf_path best_way(struct tree *tree, const struct rpf *rpf,
				const struct merge_config *entry, const struct link *taken)
{
	struct candidate best = {0};

	for_each_link(link, tree->router) {
		if (link == taken || link->family != addr_family(&rpf->key.address) ||
		    !entry_allows(entry, rpf->key.path, link))
			continue;

		struct candidate candidate = way_through(tree, rpf, entry, link);

		if (is_better(rpf, &candidate, &best))
			best = candidate;
	}
	return best.path;
}

/* The first path is the usual one where it can be, as RFC 7431, 3.1 asks. */
static struct rpf_path first_way(struct tree *tree, const struct rpf *rpf,
				 const struct merge_config *entry, const struct rpf_path *usual)
{
	bool is_on_a_lan =
		usual->link && usual->link->config->is_lan && addr_is_none(&usual->gateway);
	bool is_allowed = usual->link && (!merge_names_uplinks(entry) ||
					  entry_allows(entry, rpf->key.path, usual->link));

	if (is_on_a_lan || rpf->is_local || (is_allowed && rpf_path_is_usable(usual)))
		return *usual;

	struct rpf_path best = best_way(tree, rpf, entry, NULL);

	return is_allowed && !(best.link && rpf_path_is_usable(&best)) ? *usual : best;
}

struct rpf_path paths_choose(struct tree *tree, const struct rpf *rpf, const struct rpf_path *usual)
{
	const struct config *config = tree->router->config;

	if (rpf->key.merge > config->merge_count) /* a reload has removed it */
		return *usual;

	const struct merge_config *entry = &config->merges[rpf->key.merge - 1];

	if (!rpf->key.path || merge_has_twin(entry))
		return first_way(tree, rpf, entry, usual);

	/* Of two upstream routers on one link, an Assert would silence one. */
	struct rpf *first =
		rpf_acquire_key(tree, &(struct rpf_key){rpf->key.address, rpf->key.merge, 0});
	const struct link *taken = first->link;

	rpf_release(tree, first);
	return best_way(tree, rpf, entry, taken);
}

struct link *paths_proxy(const struct tree *tree, const struct input *input,
			 const struct merge_config *entry)
{
	const struct flow *flow = input_flow(input);
	const struct link *taken = input->is_second ? rpf_input_link(tree, &flow->input) : NULL;
	uint32_t path = input->is_second || merge_is_twin(entry, &flow->name);
	struct link *usual = tree->proxies[addr_family(&flow->name.group)];

	if (!usual || (usual != taken && entry_allows(entry, path, usual)))
		return usual;
	for_each_link(link, tree->router)
		if (link != taken && link->config->proxy && link->family == usual->family &&
		    entry_allows(entry, path, link))
			return link;
	return NULL;
}
