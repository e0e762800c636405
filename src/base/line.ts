/** Where an item stands in a `Line`. It is in one at most. */
export class Spot<Item> {
  previous: Spot<Item> = this;
  next: Spot<Item> = this;

  constructor(readonly item: Item) {}

  leave(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/**
 * Items in order, any of which can go to the end in constant time. A Map or Set cannot do that: V8 steps over each
 * entry that one has lost until it next rebuilds the table, which takes longer the larger the table is.
 */
export class Line<Item> {
  private readonly ends = new Spot<Item | undefined>(undefined);

  get first(): Item | undefined {
    return this.ends.next.item;
  }

  /** At the end, from wherever it was. */
  add(spot: Spot<Item>): void {
    const { ends } = this;
    const added: Spot<Item | undefined> = spot;
    added.leave();
    added.previous = ends.previous;
    added.next = ends;
    ends.previous.next = added;
    ends.previous = added;
  }
}
