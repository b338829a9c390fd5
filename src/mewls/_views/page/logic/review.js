// The state of a review: strictness, decisions, the queue, the selection and the view. It draws nothing.

import { reasonIn } from "./csv.js";
import {
  isOfChannel,
  isOfGroup,
  isOpenToDecision,
  linesFor,
  notInFile,
  rowsOf,
  withDecisions,
} from "./decisions.js";
import { findEvents, isEvent, outcomeOf, sortEvents } from "./events.js";
import { clamp, rowsWithin, sequence, usualStep } from "./numbers.js";
import { verdictAt } from "./statuses.js";
import { confined, nearestRow, viewAbout, wholeView } from "./viewport.js";

export class Review {
  constructor(data, store) {
    this.data = data;
    this.store = store;
    this.onChange = () => {};
    this.usualStep = usualStep(data.x);
    this.whole = wholeView(data.x);
    this.view = this.whole;
    this.stage = null; // of the published path; null is the final fit
    this.selection = null; // {channel, rows}, and it may be an event or `isStretch`
    this.lastEvent = null; // from which stepping goes on, after a look at something else
    this.filter = { channel: null, status: null, isOpenOnly: false };
    this.order = data.fits[0].isPublished ? "rank" : "worst";
    this.fileLines = (data.review?.decisions ?? []).map((line) => ({
      ...line,
      reason: reasonIn(line.reason),
    }));
    this.stored = store.readList("decisions") ?? [];
    this.stepsKey = JSON.stringify([
      "strictness",
      data.review?.command.without_review,
      data.fits.map((fit) => fit.step),
    ]);
    const tolerances = store.readList(this.stepsKey) ?? [];
    this.steps = data.fits.map((fit, i) => {
      const step = data.tolerances.indexOf(tolerances[i]);
      return step >= 0 && !this.obstacle([i]) ? step : fit.step;
    });
    this.#judge();
  }

  /** The decisions made in a page that the command has not yet seen. */
  get newLines() {
    return notInFile(this.stored, this.fileLines);
  }

  get allLines() {
    return [...this.fileLines, ...this.newLines];
  }

  /** The position of the selection in the queue, or -1. */
  get position() {
    return this.queue.indexOf(this.selection);
  }

  outcomeOf(event) {
    return outcomeOf(event, this.statuses[event.channel]);
  }

  #judge() {
    const { data } = this;
    this.verdicts = data.channels.map((channel) =>
      verdictAt(channel, data.fits[channel.fit], this.steps[channel.fit]),
    );
    this.events = this.verdicts.flatMap((verdict, channel) =>
      findEvents(data, channel, verdict, this.usualStep),
    );
    if (isEvent(this.selection)) {
      const { channel, worstRow } = this.selection;
      this.selection = this.#eventAt(channel, worstRow) ?? this.#reading(channel, worstRow);
    }
    this.lastEvent &&= this.#eventAt(this.lastEvent.channel, this.lastEvent.worstRow);
    this.#applyDecisions();
  }

  #applyDecisions() {
    const lines = this.newLines;
    this.statuses = this.verdicts.map((verdict, channel) =>
      withDecisions(this.data, channel, verdict, lines),
    );
    this.#fillQueue();
  }

  #fillQueue() {
    const { channel, status, isOpenOnly } = this.filter;
    const isShown = (event) =>
      (channel === null || event.channel === channel) &&
      (status === null || event.status === status || this.outcomeOf(event) === status) &&
      !(isOpenOnly && this.outcomeOf(event) !== null);
    this.queue = sortEvents(this.events.filter(isShown), this.order);
  }

  #eventAt(channel, row) {
    return this.events.find((event) => event.channel === channel && event.rows.includes(row));
  }

  #reading(channel, row) {
    return { channel, rows: [row], worstRow: row, status: this.verdicts[channel][row] };
  }

  #moveView(view) {
    this.view = confined(view, this.whole, Math.min(4 * this.usualStep, this.whole[1] - this.whole[0]));
  }

  #focus(selection) {
    const { x } = this.data;
    this.selection = selection;
    if (isEvent(selection)) this.lastEvent = selection;
    this.#moveView(viewAbout(x, [x[selection.rows[0]], x[selection.rows.at(-1)]], this.usualStep));
  }

  setView(view) {
    this.#moveView(view);
    this.onChange();
  }

  setStage(stage) {
    this.stage = stage;
    this.onChange();
  }

  arrange(order, filter) {
    this.order = order;
    this.filter = filter;
    this.#fillQueue();
    this.onChange();
  }

  /** The fits that the strictness control acts on: that of the filter's sensor, or all. */
  get fitsInScope() {
    const { channel } = this.filter;
    return channel === null ? this.data.fits.map((_, fit) => fit) : [this.data.channels[channel].fit];
  }

  /** Why the strictness of these fits cannot be changed; empty if it can. */
  obstacle(fits) {
    return this.data.channels.find(({ fit, obstacle }) => fits.includes(fit) && obstacle)?.obstacle ?? "";
  }

  setStrictness(step) {
    for (const fit of this.fitsInScope) this.steps[fit] = step;
    const tolerances = this.steps.map((chosen) => this.data.tolerances[chosen]);
    this.store.writeList(this.stepsKey, tolerances);
    this.#judge();
    this.onChange();
  }

  /** Select an event, or any other rows, and bring them into view. */
  choose(selection) {
    this.#focus(selection);
    this.onChange();
  }

  stepQueue(offset) {
    if (!this.queue.length) return;
    const from = this.queue.indexOf(this.lastEvent);
    this.choose(this.queue[from < 0 ? 0 : clamp(from + offset, 0, this.queue.length - 1)]);
  }

  selectReading(channel, row) {
    this.selection = this.#reading(channel, row);
    this.onChange();
  }

  selectStretch(channel, range) {
    const [start, stop] = rowsWithin(this.data.x, range);
    this.selection =
      start < stop ? { channel, rows: sequence(stop - start, (i) => start + i), isStretch: true } : null;
    this.onChange();
  }

  selectNextChannel() {
    if (!this.selection) return;
    const { x, channels } = this.data;
    const { channel, rows } = this.selection;
    const next = (channel + 1) % channels.length;
    if (rows.length === 1) this.selectReading(next, rows[0]);
    else this.selectStretch(next, [x[rows[0]], x[rows.at(-1)]]);
  }

  clearSelection() {
    this.selection = null;
    this.onChange();
  }

  /** Select the next reading to one side, or stretch the selection to it. The view follows. */
  stepReading(channel, direction, isExtending) {
    const { x } = this.data;
    const rows = this.selection?.rows;
    const edge = direction > 0 ? rows?.at(-1) : rows?.[0];
    const isInView = (row) => x[row] >= this.view[0] && x[row] <= this.view[1];
    const isGoingOn = rows && (isExtending || isInView(edge));
    const middle = nearestRow(x, (this.view[0] + this.view[1]) / 2);
    const row = isGoingOn ? clamp(edge + direction, 0, x.length - 1) : middle;
    if (!isInView(row))
      this.#moveView(this.view.map((end) => end + x[row] - (this.view[0] + this.view[1]) / 2));
    if (isExtending && rows)
      this.selectStretch(channel, [x[Math.min(rows[0], row)], x[Math.max(rows.at(-1), row)]]);
    else this.selectReading(channel, row);
  }

  /** Why the selection cannot be given this decision; empty if it can. */
  refusal(decision, isForAll) {
    const { data, selection } = this;
    if (!selection) return "Choose an event, a reading or a stretch first.";
    const channels = isForAll ? data.channels.map((_, channel) => channel) : [selection.channel];
    if (
      decision === "keep" &&
      channels.some((channel) => data.fits[data.channels[channel].fit].isPublished)
    ) {
      return "The published method cannot keep a reading: its weights follow from the residuals alone.";
    }
    const isOpen = channels.some((channel) =>
      selection.rows.some((row) => isOpenToDecision(data, channel, row)),
    );
    return isOpen
      ? ""
      : "These rows have no value, or are named by --keep or --reject, which overrule the file.";
  }

  /** Decide on the selection. If that is an event, go on to the next that is open. */
  decide(decision, reason, isForAll) {
    const [position, queue] = [this.position, this.queue];
    const batch = 1 + this.stored.reduce((last, line) => Math.max(last, line.batch), 0);
    const lines = linesFor(this.data, this.selection, { decision, reason, isForAll, batch });
    this.#save([...this.stored, ...lines]);
    const next = position < 0 ? null : queue.slice(position).find((event) => this.outcomeOf(event) === null);
    if (next) this.#focus(next);
    this.onChange();
  }

  /** The lines that an undo would take back. Those for other groups belong to their own pages. */
  get lastBatch() {
    const lines = this.newLines.filter((line) => isOfGroup(this.data, line));
    return lines.filter(({ batch }) => batch === lines.at(-1).batch);
  }

  remove(lines) {
    this.#save(this.stored.filter((line) => !lines.includes(line)));
    this.onChange();
  }

  undo() {
    const lines = this.lastBatch;
    if (!lines.length) return;
    this.remove(lines);
    this.revisit(lines[0]);
  }

  /** The rows that a line covers in this page; null if there are none. */
  selectionOf(line) {
    const channel = this.data.channels.findIndex((_, candidate) => isOfChannel(this.data, line, candidate));
    const rows = channel < 0 ? [] : rowsOf(this.data, line);
    return rows.length ? { channel, rows, isStretch: true } : null;
  }

  /** Show the rows of a line: as their event, if they belong to one. */
  revisit(line) {
    const selection = this.selectionOf(line);
    if (!selection) return;
    const { channel, rows } = selection;
    const event = this.#eventAt(channel, rows[0]);
    if (event?.rows.includes(rows.at(-1))) this.choose(event);
    else this.choose(rows.length > 1 ? selection : this.#reading(channel, rows[0]));
  }

  /** If all of the selection is decided, the line that decides its first reading. */
  get lineOnSelection() {
    const { data, selection } = this;
    if (!selection || this.outcomeOf(selection) === null) return null;
    const time = (data.unfoldedX ?? data.x)[selection.rows[0]];
    const covers = (line) =>
      isOfChannel(data, line, selection.channel) && line.range[0] <= time && time <= line.range[1];
    return this.allLines.findLast(covers);
  }

  /** Take in what another page on the same record has stored. */
  reload() {
    this.stored = this.store.readList("decisions") ?? this.stored;
    this.#applyDecisions();
    this.onChange();
  }

  #save(lines) {
    this.stored = lines;
    this.store.writeList("decisions", lines);
    this.#applyDecisions();
  }
}
