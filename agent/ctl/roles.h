/* The commands that move the role. Their operand is a LAN or a pattern; with none, all LANs. */
#pragma once

#include "ctl/reply.h"

void request_drain(struct client *client, const struct control_request *request);
void request_undrain(struct client *client, const struct control_request *request);
void request_reelect(struct client *client, const struct control_request *request);
