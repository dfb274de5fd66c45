/* The rows of `show channels`, and a flow's rates and losses in any row. */
#include "ctl/facts.h"
#include "ctl/show/listing.h"
#include "proto/tree/tree.h"

static json_t *if_numbered(const struct channel_view *channel, uint64_t count)
{
	return row_integer_if(channel->unit, (json_int_t)count);
}

static void put_measures(json_t *row, const struct channel_view *channel)
{
	row_put(row, "name", row_utf8(channel->name));
	row_put(row, "bits_per_second", json_integer((json_int_t)channel->rates.bits_per_second));
	row_put(row, "packets_per_second",
		json_integer((json_int_t)channel->rates.packets_per_second));
	row_put(row, "lost", if_numbered(channel, channel->lost));
	row_put(row, "doubled", if_numbered(channel, channel->doubled));
	row_put(row, "reordered", if_numbered(channel, channel->reordered));
}

void listing_put_measures(json_t *row, const struct instance *instance,
			  const struct flow_name *name)
{
	struct channel_view channel = facts_measure(instance, name);

	put_measures(row, &channel);
}

static json_t *channel_row(struct router *router, const struct channel_view *channel)
{
	json_t *row = json_object();
	struct flow_view flow = {0};

	tree_find_flow(router, &channel->flow.source, &channel->flow.group, &flow);
	row_put(row, "family", row_string(family_name(addr_family(&channel->flow.group))));
	row_put(row, "source", row_address(&channel->flow.source));
	row_put(row, "group", row_address(&channel->flow.group));
	row_put(row, "as", row_string(channel->format));
	row_put(row, "state", row_string(facts_channel_state_name(channel->state)));
	row_put(row, "stalled",
		json_boolean(channel->state == CHANNEL_STALLED ||
			     channel->state == CHANNEL_SILENT));
	row_put(row, "viewers", json_integer(tree_viewers(&flow.spec)));
	row_put(row, "packets", json_integer((json_int_t)channel->packets));
	row_put(row, "bytes", json_integer((json_int_t)channel->bytes));
	put_measures(row, channel);
	row_put(row, "confirmed_lost", if_numbered(channel, channel->confirmed_lost));
	row_put(row, "unit", row_string(channel->unit));
	row_put(row, "unexpected", if_numbered(channel, channel->unexpected));
	row_put(row, "unmeasured", if_numbered(channel, channel->unmeasured));
	row_put(row, "restarts", if_numbered(channel, channel->restarts));
	row_put(row, "stalls", json_integer((json_int_t)channel->stalls));
	row_put(row, "longest_gap_us", row_microseconds(channel->longest_gap / MSEC * MSEC));
	row_put(row, "recent_gap_us", row_microseconds(channel->recent_gap / MSEC * MSEC));
	return row;
}

void listing_channels(struct listing *listing)
{
	struct channel_view channel;

	for (size_t i = 0; i < ROWS_PER_SLICE; i++) {
		if (!channels_next(listing->instance->datapath, &listing->flow_cursor, &channel))
			return;
		listing_add(listing, channel_row(listing->instance->router, &channel));
	}
	listing->has_more = true;
}
