#include "ctl/show/ranking.h"

#include <fnmatch.h>
#include <locale.h>
#include <string.h>

#include "base/memory.h"
#include "config/text.h"
#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "proto/tree/output.h"

#define FLOWS_PER_SLICE 512

const char *const ranking_order_names[ORDER_COUNT] = {"state", "name", "group",
						      "rate",  "lost", "viewers"};

struct ranked {
	struct flow_name flow;
	uint64_t weight;		 /* the heaviest is first */
	char name[CHANNEL_NAME_MAX + 1]; /* a copy, since a reload may come between slices */
};

struct ranking {
	const struct instance *instance;
	enum ranking_order order;
	bool is_reversed;
	char filter[RANKING_FILTER_SIZE];
	struct prefix range; /* if the filter is one */
	bool has_range;
	uint64_t first, end; /* of the places that are asked for */

	uint32_t cursor;
	bool is_complete;
	json_int_t flows, matching, monitored, troubled, bits_per_second;
	size_t count;
	struct ranked *places[RANKING_DEPTH]; /* pointers, which are quick to move */
	struct ranked pool[RANKING_DEPTH];
};

enum ranking_order ranking_find_order(const char *name)
{
	enum ranking_order order = 0;

	while (order < ORDER_COUNT && strcmp(name, ranking_order_names[order]) != 0)
		order++;
	return order;
}

static const char *state_name(const struct channel_view *channel)
{
	return channel->format ? facts_channel_state_name(channel->state) : NULL;
}

/* In either case, in any script. The agent as a whole stays in the C locale. */
static bool name_contains(const char *name, const char *part)
{
	static locale_t unicode;
	char pattern[RANKING_FILTER_SIZE + 2];

	if (!unicode)
		unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	snprintf(pattern, sizeof(pattern), "*%s*", part);

	locale_t usual = uselocale(unicode);
	bool is_found = strstr(name, part) || fnmatch(pattern, name, FNM_CASEFOLD) == 0;

	uselocale(usual);
	return is_found;
}

static bool matches(const struct ranking *ranking, const struct channel_view *channel)
{
	const struct flow_name *flow = &channel->flow;
	const char *filter = ranking->filter;

	if (ranking->has_range)
		return prefix_contains(&ranking->range, &flow->group) ||
		       prefix_contains(&ranking->range, &flow->source);
	return !*filter || (channel->name && name_contains(channel->name, filter)) ||
	       strcasestr(state_name(channel) ?: "", filter) ||
	       strcasestr(addr_text(&flow->group), filter) ||
	       strcasestr(addr_text(&flow->source), filter);
}

static uint64_t weigh(const struct ranking *ranking, const struct channel_view *channel)
{
	struct flow_view view;

	switch (ranking->order) {
	case ORDER_STATE:
		return channel->state;
	case ORDER_RATE:
		return channel->rates.bits_per_second;
	case ORDER_LOST:
		return channel->lost;
	case ORDER_VIEWERS:
		return tree_find_flow(ranking->instance->router, &channel->flow.source,
				      &channel->flow.group, &view)
			       ? tree_viewers(&view.spec)
			       : 0;
	default:
		return 0;
	}
}

static int compare(const struct ranking *ranking, const struct ranked *a, const struct ranked *b)
{
	int order = (a->weight < b->weight) - (a->weight > b->weight);

	if (!order && ranking->order != ORDER_GROUP)
		order = !*a->name - !*b->name ?: strverscmp(a->name, b->name);
	if (!order)
		order = addr_compare(&a->flow.group, &b->flow.group)
				?: addr_compare(&a->flow.source, &b->flow.source);
	return ranking->is_reversed ? -order : order;
}

static void rank(struct ranking *ranking, const struct ranked *flow)
{
	size_t low = 0, high = ranking->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (compare(ranking, ranking->places[middle], flow) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	if (low == ranking->end)
		return;

	struct ranked *room = ranking->count == ranking->end ? ranking->places[--ranking->count]
							     : &ranking->pool[ranking->count];

	memmove(&ranking->places[low + 1], &ranking->places[low],
		(ranking->count++ - low) * sizeof(room));
	*room = *flow;
	ranking->places[low] = room;
}

static void consider(struct ranking *ranking, const struct flow_name *name)
{
	if (tree_has_sources(ranking->instance->router, name))
		return;

	struct channel_view channel = facts_measure(ranking->instance, name);

	ranking->flows++;
	ranking->monitored += channel.format != NULL;
	ranking->troubled += channel.state > CHANNEL_OK;
	ranking->bits_per_second += (json_int_t)channel.rates.bits_per_second;
	if (!matches(ranking, &channel))
		return;

	struct ranked flow = {.flow = *name, .weight = weigh(ranking, &channel)};

	if (channel.name)
		strncpy(flow.name, channel.name, CHANNEL_NAME_MAX);
	ranking->matching++;
	rank(ranking, &flow);
}

/* "here" if it leaves on any output; else the router that serves the first LAN, or null. */
static json_t *forwarder_of(const struct flow_spec *flow)
{
	struct addr forwarder = ADDR_NONE;

	for (size_t i = 0; i < flow->output_count; i++) {
		if (facts_output_is_open(flow, &flow->outputs[i]))
			return row_string("here");
		if (addr_is_none(&forwarder) && flow->outputs[i].link->config->is_lan)
			forwarder = facts_forwarder(flow->outputs[i].link,
						    &(struct flow_name){flow->source, flow->group});
	}
	return row_address(&forwarder);
}

static json_t *ranked_row(const struct instance *instance, const struct flow_name *name)
{
	struct channel_view channel = facts_measure(instance, name);
	json_t *row = json_object(), *columns = json_array();
	uint64_t graph[RATE_GRAPH_COLUMNS];
	struct flow_view view = {0};

	tree_find_flow(instance->router, &name->source, &name->group, &view);
	rates_graph(instance->datapath, name, graph);
	for (size_t i = 0; i < RATE_GRAPH_COLUMNS; i++)
		json_array_append_new(columns, json_integer((json_int_t)graph[i]));
	row_put(row, "source", row_address(&name->source));
	row_put(row, "group", row_address(&name->group));
	row_put(row, "state", row_string(state_name(&channel)));
	row_put(row, "is_troubled", json_boolean(channel.state > CHANNEL_OK));
	row_put(row, "graph", columns);
	row_put(row, "viewers", json_integer(tree_viewers(&view.spec)));
	row_put(row, "forwarder", forwarder_of(&view.spec));
	listing_put_measures(row, instance, name);
	return row;
}

static enum job_step step_ranking(struct client *client, void *state)
{
	struct ranking *ranking = state;
	struct flow_name name;

	if (ranking->is_complete) {
		for (size_t i = 0; i < ROWS_PER_SLICE && ranking->first < ranking->count; i++)
			reply_row(ranked_row(ranking->instance,
					     &ranking->places[ranking->first++]->flow),
				  client);
		if (ranking->first < ranking->count)
			return JOB_MORE;
		reply_ok(client);
		return JOB_DONE;
	}
	for (size_t i = 0; i < FLOWS_PER_SLICE && !ranking->is_complete; i++) {
		if (tree_next_flow(ranking->instance->router, &ranking->cursor, &name))
			consider(ranking, &name);
		else
			ranking->is_complete = true;
	}
	if (ranking->is_complete)
		reply_row(json_pack("{sI sI sI sI sI}", "flows", ranking->flows, "matching",
				    ranking->matching, "monitored", ranking->monitored, "troubled",
				    ranking->troubled, "bits_per_second", ranking->bits_per_second),
			  client);
	return JOB_MORE;
}

static bool parse_places(struct ranking *ranking, const char *text)
{
	char order[16], first[8], count[8];

	if (!text || sscanf(text, "%15s %7s %7s", order, first, count) != 3 ||
	    text_parse_number(first, &ranking->first) || text_parse_number(count, &ranking->end))
		return false;
	ranking->order = ranking_find_order(order);
	ranking->end = MIN(ranking->first + ranking->end, RANKING_DEPTH);
	return ranking->order != ORDER_COUNT;
}

void request_top(struct client *client, const struct control_request *request)
{
	struct ranking *ranking = xcalloc(1, sizeof(*ranking));

	if (!parse_places(ranking, request->operands[0])) {
		free(ranking);
		reply_error(client, "the agent, of version " PIMLATCH_VERSION ", cannot sort so");
		return;
	}
	ranking->instance = client_instance(client);
	ranking->is_reversed = request->flag;
	snprintf(ranking->filter, sizeof(ranking->filter), "%s", request->operands[1] ?: "");
	ranking->has_range = prefix_parse(ranking->filter, &ranking->range);
	client_run(client, (struct job){step_ranking, free, ranking, PRIORITY_BULK});
}
