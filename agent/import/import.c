/* Hands each multicast line to its command, and holds every result against the config reader. */
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "import/state.h"

void import_remark(struct import *import, enum import_remark kind, const char *reason)
{
	import->sink.remark(kind, import->line->number, import->line->text, reason,
			    import->sink.context);
}

void import_leave_out(struct import *import, const char *reason)
{
	import_remark(import, import->command->restricts ? REMARK_RESTRICTION : REMARK_LEFT_OUT,
		      reason);
}

const struct frr_list *import_list(struct import *import, enum frr_list_kind kind)
{
	const struct frr_line *line = import->line;
	const struct frr_list *list = frr_list_get(&import->lists, &import->file, kind,
						   line->family, line->words[line->count - 1]);

	if (!*list->fault)
		return list;
	import_leave_out(import, list->fault);
	return NULL;
}

bool import_number(struct import *import, size_t index, uint32_t *number)
{
	if (frr_number(frr_word(import->line, index), number))
		return true;
	import_leave_out(import, "a whole number is expected");
	return false;
}

static bool is_valid(const json_t *document, struct config_error *error)
{
	char *text = json_dumps(document, JSON_COMPACT);
	struct config *config = config_parse("", text, strlen(text), error);
	bool valid = config;

	config_free(config);
	free(text);
	return valid;
}

/* The line number is of a document that the user never sees. */
static const char *cause_of(const struct config_error *error)
{
	return error->text + strspn(error->text, ":0123456789 ");
}

bool import_accepts(struct import *import, json_t *top, json_t *settings)
{
	json_t *document = json_copy(top);
	struct config_error error;

	json_object_set_new(document, "lans", json_pack("{s{}}", "lan"));
	if (settings)
		json_object_set_new(document, import->interface->is_lan ? "lans" : "uplinks",
				    json_pack("{sO}", "it", settings));

	bool valid = is_valid(document, &error);

	json_decref(document);
	if (!valid)
		import_leave_out(import, cause_of(&error));
	return valid;
}

bool import_set(struct import *import, const char *section, const char *key, json_t *value)
{
	json_t *owner = import->interface ? import->interface->settings : import->top;
	json_t *old = json_object_get(section ? json_object_get(owner, section) : owner, key);
	json_t *change =
		section ? json_pack("{s{so}}", section, key, value) : json_pack("{so}", key, value);
	bool good = !old || json_equal(old, value);

	if (!good) {
		import_leave_out(import, "an earlier line gives another value, and here one holds "
					 "for both families");
	} else {
		json_t *trial = json_deep_copy(owner), *none = json_object();

		/* Each of these has been tried by itself, and there may be thousands. */
		json_object_del(trial, "static-groups");
		json_object_update_recursive(trial, change);
		good = import->interface ? import_accepts(import, none, trial)
					 : import_accepts(import, trial, NULL);
		json_decref(trial);
		json_decref(none);
	}
	if (good)
		json_object_update_recursive(owner, change);
	json_decref(change);
	return good;
}

void import_append(json_t *object, const char *key, json_t *item)
{
	if (!json_object_get(object, key))
		json_object_set_new(object, key, json_array());
	json_array_append_new(json_object_get(object, key), item);
}

static const struct frr_command *find_command(const struct frr_command *table,
					      const struct frr_line *line)
{
	for (; table->pattern && line->has_family; table++)
		if (table->is_negated == line->is_negated && frr_matches(line, table->pattern))
			return table;
	return NULL;
}

/* Also a line that is garbled, or from a later FRR: it must not be passed over in silence. */
static bool is_about_multicast(const struct frr_line *line)
{
	static const char *const elsewhere[] = {"description *", "debug *",	 "log *",
						"hostname *",	 "match *",	 "neighbor *",
						"prefix-list *", "access-list *"};
	static const char *const words[] = {"pim",    "igmp",	  "mld",     "msdp",
					    "mroute", "ssmpingd", "boundary"};

	for (size_t i = 0; i < ARRAY_SIZE(elsewhere); i++)
		if (frr_matches(line, elsewhere[i]))
			return false;
	for (size_t k = 0; k < line->count; k++)
		for (size_t i = 0; i < ARRAY_SIZE(words); i++)
			if (k ? !strcasecmp(line->words[k], words[i])
			      : frr_is(line->words[k], words[i]))
				return true;
	return line->has_family && frr_matches(line, "multicast *");
}

static void leave_out_unknown(struct import *import)
{
	static const char *const signs[] = {"list", "route-map", "filter",  "bound",
					    "max-", "limit",	 "accept",  "allow",
					    "deny", "access",	 "passive", "shut"};
	const struct frr_line *line = import->line;
	bool may_restrict =
		line->is_negated || (line->has_family && frr_matches(line, "multicast *"));

	for (size_t i = 0; i < ARRAY_SIZE(signs); i++)
		may_restrict |= strcasestr(line->text, signs[i]) != NULL;
	import_remark(import, may_restrict ? REMARK_RESTRICTION : REMARK_LEFT_OUT,
		      "the command is not known here, or not in this place");
}

/* Only the indentation tells an interface's `ip mroute` or Join interval from the router's. */
static bool classify(struct import *import, const struct frr_line *line)
{
	const struct frr_command *of_router = find_command(import_router_commands, line);
	const struct frr_command *of_interface =
		line->block == BLOCK_INTERFACE ? find_command(import_interface_commands, line)
					       : NULL;
	bool is_of_interface = of_interface && (!of_router || line->is_indented);

	import->line = line;
	import->command = is_of_interface ? of_interface : of_router;
	import->interface =
		is_of_interface ? import_interface_named(import, line->block_name) : NULL;
	return is_of_interface;
}

static void carry_line(struct import *import, bool is_of_interface)
{
	const struct frr_line *line = import->line;

	if (!import->command && !is_about_multicast(line))
		return;
	if (line->in_vrf && (is_of_interface || line->block != BLOCK_INTERFACE))
		import_remark(import,
			      !is_of_interface && import->command && import->command->restricts
				      ? REMARK_RESTRICTION
				      : REMARK_LEFT_OUT,
			      "only the default VRF is imported");
	else if (!import->command)
		leave_out_unknown(import);
	else if (is_of_interface &&
		 (!import->interface || !import->interface->serves[line->family]))
		import_remark(
			import, REMARK_LEFT_OUT,
			import->interface && import->interface->families[line->family].pim
				? "the interface serves hosts in the other family alone, and here "
				  "it would in both; to have that, add this one to `families`"
				: "neither PIM-SM nor IGMP or MLD is on there in this family");
	else if (import->command->carry)
		import->command->carry(import);
	else
		import_leave_out(import, import->command->reason);
}

/* The router's first, since a static group is checked against the SSM range. */
static void carry_lines(struct import *import, bool of_interfaces)
{
	for_each_frr_line(line, &import->file)
		if (classify(import, line) == of_interfaces)
			carry_line(import, of_interfaces);
}

static json_t *assemble(struct import *import)
{
	json_t *document = json_pack("{si}", "version", 1);
	json_t *lans = json_object(), *uplinks = json_object(), *limits = json_object();
	struct imported_interface *interface;

	DL_FOREACH(import->interfaces, interface) {
		if (!interface->serves[FAMILY_IPV4] && !interface->serves[FAMILY_IPV6])
			continue;
		import_finish_interface(interface);
		if (interface->serves[FAMILY_IPV6] && !json_object_get(import->top, "embedded-rp"))
			json_object_set_new(import->top, "embedded-rp",
					    json_string("off")); /* as in FRR */
		json_object_set(interface->is_lan ? lans : uplinks, interface->name,
				interface->settings);
	}
	if (json_object_size(lans) > LIMIT_LANS_DEFAULT)
		json_object_set_new(limits, "lans",
				    json_integer((json_int_t)json_object_size(lans)));
	if (json_object_size(uplinks) > LIMIT_UPLINKS_DEFAULT)
		json_object_set_new(limits, "uplinks",
				    json_integer((json_int_t)json_object_size(uplinks)));
	json_object_update(document, import->top);
	if (json_object_size(limits))
		json_object_set(document, "limits", limits);
	json_object_set_new(document, "lans", lans);
	if (json_object_size(uplinks))
		json_object_set(document, "uplinks", uplinks);
	json_decref(uplinks);
	json_decref(limits);
	return document;
}

static json_t *translate(struct import *import, const char *name, struct config_error *error)
{
	struct config_error refusal;

	import_find_interfaces(import);
	carry_lines(import, false);
	import_ssm_range(import);
	carry_lines(import, true);

	json_t *document = assemble(import);

	if (!json_object_size(json_object_get(document, "lans")))
		config_refuse(
			error,
			"%s: no LAN: no interface of the default VRF has `ip igmp` or `ipv6 mld`",
			name);
	else if (!is_valid(document, &refusal))
		config_refuse(error, "%s: the result would be refused: %s", name,
			      cause_of(&refusal));
	else
		return document;
	json_decref(document);
	return NULL;
}

static void free_interface(struct imported_interface *interface)
{
	for (enum family family = 0; family < FAMILY_COUNT; family++) {
		free(interface->families[family].allowed.items);
		free(interface->families[family].denied.items);
		free(interface->families[family].neighbors.items);
	}
	json_decref(interface->settings);
	free(interface);
}

json_t *import_frr(const char *name, const char *text, size_t length, struct import_sink sink,
		   struct config_error *error)
{
	struct import import = {.sink = sink, .top = json_object()};
	json_t *document = frr_file_read(&import.file, name, text, length, error)
				   ? translate(&import, name, error)
				   : NULL;

	for (struct imported_interface *next; import.interfaces; import.interfaces = next) {
		next = import.interfaces->next;
		free_interface(import.interfaces);
	}
	json_decref(import.top);
	frr_lists_free(import.lists);
	frr_file_free(&import.file);
	return document;
}
