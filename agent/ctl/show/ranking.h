/*
 * The agent's side of `pimlatch top`. It ranks the flows itself, so that only a screenful is sent.
 *
 * The operands are "ORDER FIRST COUNT" and a filter, and the flag reverses the order. The first row
 * has the totals.
 */
#pragma once

#include "ctl/socket/reply.h"

/* A screen can be scrolled this far down. */
#define RANKING_DEPTH 1000
#define RANKING_FILTER_SIZE 64

enum ranking_order {
	ORDER_STATE,
	ORDER_NAME,
	ORDER_GROUP,
	ORDER_RATE,
	ORDER_LOST,
	ORDER_VIEWERS,
	ORDER_COUNT,
};

extern const char *const ranking_order_names[ORDER_COUNT];

/* ORDER_COUNT if there is none of this name. */
enum ranking_order ranking_find_order(const char *name);
void request_top(struct client *client, const struct control_request *request);
