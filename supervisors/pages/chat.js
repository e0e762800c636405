import { element, stayConnected } from './socket.js';

const MAX_LINES = 500;

const $ = (id) => document.getElementById(id);
const clock = new Intl.DateTimeFormat([], { timeStyle: 'short' });

/** Kept for each tab, so that a reload is the same user in the same rooms, and a second tab is a second user. */
const saved = JSON.parse(sessionStorage.getItem('chat')) ?? { rooms: ['lobby'] };
/** `cursor` is that of the last event shown, and `members` has each one's name by id. */
const newRoom = () => ({ lines: [], unread: 0, cursor: undefined, members: new Map() });
const rooms = new Map(saved.rooms.map((room) => [room, newRoom()]));
let { name, current = saved.rooms[0] } = saved;
/** Those of this page's connections, so that what it said before a drop is still its own. */
const ownIds = new Set();
const joinedPlainly = new Set();

function save() {
  sessionStorage.setItem('chat', JSON.stringify({ name, current, rooms: [...rooms.keys()] }));
}

function notify(text) {
  $('notice').textContent = text;
}

function drawRooms() {
  const tabs = Array.from(rooms, ([room, { unread }]) => {
    const tab = element('button', '', element('bdi', '', room), element('span', 'unread', unread || ''));
    tab.setAttribute('aria-current', room === current);
    tab.addEventListener('click', () => enter(room));
    return tab;
  });
  $('rooms').replaceChildren(...tabs);
}

function drawMembers() {
  const names = [...new Set(rooms.get(current)?.members.values())].sort();
  $('count').textContent = names.length || '';
  $('members').replaceChildren(...names.map((user) => element('li', '', element('bdi', '', user))));
}

function enter(room) {
  current = room;
  const entered = rooms.get(room);
  if (entered) entered.unread = 0;
  $('title').textContent = room ?? 'No room';
  $('leave').disabled = $('text').disabled = !entered;
  $('messages').replaceChildren(...(entered?.lines ?? []));
  $('messages').scrollTop = $('messages').scrollHeight;
  $('text').focus();
  drawRooms();
  drawMembers();
  save();
}

function addLine(room, line) {
  const { lines } = rooms.get(room);
  if (lines.push(line) > MAX_LINES) lines.shift().remove();
  if (room !== current) return;
  const list = $('messages');
  const following = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
  list.append(line);
  if (following) list.scrollTop = list.scrollHeight;
}

function lineFor({ type, user, id, time, text }) {
  const who = element('bdi', 'user', user);
  const when = element('time', '', clock.format(time));
  if (type !== 'said') return element('li', 'event', who, ` ${type} `, when);
  return element('li', ownIds.has(id) ? 'said own' : 'said', who, ' ', when, element('bdi', 'text', text));
}

function welcome({ user, id }) {
  ownIds.add(id);
  joinedPlainly.clear();
  $('name').value = name = user;
  save();
  notify('');
  for (const [room, { cursor }] of rooms) socket.send({ type: 'follow', room, since: cursor });
}

function complain({ code, message, text }) {
  // During a deploy, the server may be one that has no history yet.
  if (code === 'bad_message') return [...rooms.keys()].forEach(joinPlainly);
  if (text) $('text').value ||= text;
  notify(message);
}

function joinPlainly(room) {
  if (joinedPlainly.has(room)) return;
  joinedPlainly.add(room);
  following({ room, complete: true, cursor: null });
  socket.send({ type: 'join', room });
}

function noteGap(room) {
  if (rooms.get(room).lines.at(-1)?.classList.contains('gap')) return;
  addLine(room, element('li', 'event gap', 'Some messages may be missing here.'));
}

function following({ room, complete, cursor }) {
  if (!rooms.has(room)) {
    rooms.set(room, newRoom());
    enter(room);
  }
  // With no cursor, the server has no history just now. An empty one asks for none later, which would repeat lines.
  Object.assign(rooms.get(room), { cursor: cursor ?? '', members: new Map() });
  if (!complete) noteGap(room);
}

function changeMembers({ room, joined, left }) {
  const { members } = rooms.get(room);
  for (const { id } of left) members.delete(id);
  for (const { id, user } of joined) members.set(id, user);
  if (room === current) drawMembers();
}

function show(event) {
  const { type, room } = event;
  addLine(room, lineFor(event));
  if (type === 'said' && room !== current) {
    rooms.get(room).unread++;
    drawRooms();
  }
}

function receive(message) {
  const { type, cursor, data, gap } = message;
  if (type === 'welcome') return welcome(message);
  if (type === 'error') return complain(message);
  if (type === 'following') return following(message);
  const room = type ? message.room : message.room.slice('chat:'.length);
  if (!rooms.has(room)) return;
  if (type === 'members') return changeMembers(message);
  if (type) return show(message);
  rooms.get(room).cursor = cursor;
  if (gap) noteGap(room);
  else show(data);
}

const socket = stayConnected({
  query: () => (name ? { name } : {}),
  message: (data) => receive(JSON.parse(data)),
  close: ({ reason }) => notify(`Disconnected${reason ? ` (${reason})` : ''}. What is said meanwhile will be shown.`),
});

/** Empties the field only once its text has gone, so that nothing typed is lost while the link is down. */
function send(command, field) {
  const sent = socket.send(command);
  notify(sent ? '' : 'Not connected. Try again in a moment.');
  if (sent) field.value = '';
}

function onSubmit(form, act) {
  $(form).addEventListener('submit', (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit('say', () => $('text').value.trim() && send({ type: 'say', room: current, text: $('text').value }, $('text')));
onSubmit('join', () => {
  const room = $('room').value;
  if (!rooms.has(room)) return send({ type: 'follow', room }, $('room'));
  $('room').value = '';
  enter(room);
});
onSubmit('rename', () => {
  if ($('name').value === name) return;
  name = $('name').value;
  socket.redial();
});
$('leave').addEventListener('click', () => {
  socket.send({ type: 'leave', room: current });
  rooms.delete(current);
  enter([...rooms.keys()][0]);
});

enter(current);
