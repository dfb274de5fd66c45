/* `pimlatch top`: asks the agent for a screenful of flows each second, and takes keys. */
#include <string.h>

#include "base/suggestion.h"
#include "cli/call.h"
#include "cli/commands.h"
#include "cli/glyphs.h"
#include "cli/print.h"
#include "cli/terminal.h"
#include "cli/top_table.h"
#include "ctl/show/ranking.h"

#define REFRESH_MS 1000
/* The totals, the headings, and the keys. */
#define LINES_AROUND_ROWS 3
#define ANY_WIDTH (SIZE_MAX / 2)
/* Keys wait meanwhile. */
#define LIVE_PATIENCE_SECONDS 3

struct top {
	const char *instance;
	enum ranking_order order;
	bool is_reversed;
	char filter[RANKING_FILTER_SIZE];
	bool is_typing; /* the filter */
	size_t first, page;
	json_t *totals, *rows; /* NULL and empty while no agent answers */
};

static void take_row(json_t *row, void *context)
{
	struct top *top = context;

	if (top->totals)
		json_array_append_new(top->rows, row);
	else
		top->totals = row;
}

static enum exit_code fetch(struct top *top, bool is_quiet)
{
	char places[64];

	json_decref(top->totals);
	top->totals = NULL;
	json_array_clear(top->rows);
	snprintf(places, sizeof(places), "%s %zu %zu", ranking_order_names[top->order], top->first,
		 top->page);
	cli_set_quiet(is_quiet);

	enum exit_code result =
		call_agent(&(struct call){.instance = top->instance,
					  .command = "top",
					  .operands = {places, top->filter},
					  .flag = top->is_reversed,
					  .patience = is_quiet ? LIVE_PATIENCE_SECONDS : 0,
					  .sink = take_row,
					  .context = top});

	cli_set_quiet(false);
	return result;
}

static size_t total(const struct top *top, const char *name)
{
	return json_integer_value(json_object_get(top->totals, name));
}

static void print_totals(const struct top *top)
{
	if (!top->totals) {
		printf("instance %s does not answer; waiting for it\n", top->instance);
		return;
	}
	printf("%zu flow%s, %sbit/s; %zu monitored, %zu in trouble; ", total(top, "flows"),
	       total(top, "flows") == 1 ? "" : "s", amount_text(total(top, "bits_per_second")),
	       total(top, "monitored"), total(top, "troubled"));
	if (json_array_size(top->rows))
		printf("%zu-%zu of %zu\n", top->first + 1, top->first + json_array_size(top->rows),
		       total(top, "matching"));
	else
		puts("none to show");
}

static void print_keys(const struct top *top)
{
	json_t *printable = row_utf8(top->filter);
	const char *filter = json_string_value(printable);

	if (top->is_typing)
		printf("filter: %s_  (a name, state, address or prefix; Enter keeps, Esc clears)",
		       filter);
	else
		printf("s sort: %s  r reverse%s  / filter%s%s  arrows scroll  q quit",
		       ranking_order_names[top->order], top->is_reversed ? ": on" : "",
		       *filter ? ": " : "", filter);
	json_decref(printable);
}

static void draw(const struct top *top, struct terminal_size size)
{
	fputs(TERMINAL_HOME TERMINAL_CLEAR_LINE, stdout);
	print_totals(top);
	top_table_print(top->rows, (struct top_style){size.columns, true, terminal_takes_utf8()},
			stdout);
	printf(TERMINAL_CLEAR_BELOW "\033[%zuH", size.lines);
	print_keys(top);
	fflush(stdout);
}

static void edit_filter(struct top *top, int key)
{
	size_t length = strlen(top->filter);

	if (key == KEY_ESCAPE)
		*top->filter = '\0';
	else if (key == '\b' || key == '\177')
		glyphs_drop_last(top->filter);
	else if (key >= ' ')
		snprintf(top->filter + length, sizeof(top->filter) - length, "%c", key);
	top->is_typing &= key != KEY_ESCAPE && key != '\n';
	top->first = 0;
}

/* False to quit. */
static bool take_key(struct top *top, int key)
{
	if (key == KEY_QUIT || (key == 'q' && !top->is_typing))
		return false;
	if (key == KEY_ESCAPE || (top->is_typing && key < KEY_NONE))
		edit_filter(top, key);
	else if (key == '/')
		top->is_typing = true;
	else if (key == 's')
		top->order = (top->order + 1) % ORDER_COUNT;
	else if (key == 'r')
		top->is_reversed = !top->is_reversed;
	else if (key == KEY_UP || key == KEY_PAGE_UP)
		top->first -= MIN(top->first, key == KEY_UP ? 1 : top->page);
	else if (key == KEY_DOWN || key == KEY_PAGE_DOWN)
		top->first += key == KEY_DOWN ? 1 : top->page;
	if (key == KEY_HOME || key == 's' || key == 'r')
		top->first = 0;
	return true;
}

/* All that have been typed meanwhile are taken at once, so that a held key builds no backlog. */
static bool take_keys(struct top *top)
{
	for (int wait = REFRESH_MS, key; (key = terminal_read_key(wait)) != KEY_NONE; wait = 0)
		if (!take_key(top, key))
			return false;
	return true;
}

/* It outlasts the agent, since a restart is a time to keep watching. */
static void show_live(struct top *top)
{
	terminal_open();
	do {
		struct terminal_size size = terminal_size();
		size_t depth = MIN(total(top, "matching"), RANKING_DEPTH);

		top->page = MAX(size.lines, LINES_AROUND_ROWS + 1) - LINES_AROUND_ROWS;
		top->first = MIN(top->first, depth - MIN(depth, top->page));
		fetch(top, true);
		draw(top, size);
	} while (take_keys(top));
	terminal_close();
}

static enum exit_code refuse_order(const char *name)
{
	struct suggestion suggestion = {.typed = name};

	for (enum ranking_order order = 0; order < ORDER_COUNT; order++)
		suggestion_offer(&suggestion, ranking_order_names[order]);
	return cli_complain(EXIT_USAGE, "cannot sort by `%.64s`; %s", name,
			    suggestion_advice(&suggestion));
}

enum exit_code command_top(const struct arguments *arguments)
{
	bool is_live = terminal_is_interactive();
	struct top top = {
		.instance = arguments->instance,
		.order = arguments->sort ? ranking_find_order(arguments->sort) : ORDER_STATE,
		.page = is_live ? 0 : RANKING_DEPTH,
	};

	if (top.order == ORDER_COUNT)
		return refuse_order(arguments->sort);
	glyphs_load_widths();
	snprintf(top.filter, sizeof(top.filter), "%s", arguments->operands[0] ?: "");
	top.rows = json_array();

	enum exit_code result = fetch(&top, false);

	if (result == EXIT_OK && is_live) {
		show_live(&top);
	} else if (result == EXIT_OK) {
		print_totals(&top);
		top_table_print(
			top.rows,
			(struct top_style){.width = ANY_WIDTH, .takes_utf8 = terminal_takes_utf8()},
			stdout);
	}
	json_decref(top.totals);
	json_decref(top.rows);
	return result;
}
