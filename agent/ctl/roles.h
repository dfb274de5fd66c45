/* The commands that move the role. Their operand is a LAN or a pattern; with none, all LANs. */
#pragma once

#include "ctl/reply.h"

void serve_drain(struct client *client, const struct request *request);
void serve_undrain(struct client *client, const struct request *request);
void serve_reelect(struct client *client, const struct request *request);
