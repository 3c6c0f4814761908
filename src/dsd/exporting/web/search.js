// Finding skills by the words of their names, their captions and their measured motion.

const WORTH = { name: 1, caption: 0.7, motion: 0.5 };
const SYNONYM = 0.8;

const words = (text) => text.normalize("NFKC").toLowerCase().split(/[\s_.,:;!?()"'/-]+/u).filter(Boolean);

// A word that is still being typed fits, and so does one with another ending.
const fit = (typed, own) =>
  own === typed ? 1 : own.startsWith(typed) || (own.length > 2 && typed.startsWith(own)) ? 0.8 : 0;

/** Return the skills that fit a phrase, the best first. An empty phrase gives them all. */
export function search(skills, synonyms, phrase) {
  const meanings = new Map(Object.entries(synonyms));
  const asked = words(phrase).map((word) => [word, meanings.get(word) ?? []]);
  if (!asked.length) return skills;
  const scored = skills.map((skill) => {
    const own = Object.entries(WORTH).flatMap(([key, worth]) => words(skill[key]).map((word) => [word, worth]));
    const has = (typed) => Math.max(0, ...own.map(([word, worth]) => worth * fit(typed, word)));
    const shares = asked.map(([word, meant]) => Math.max(has(word), ...meant.map((each) => SYNONYM * has(each))));
    const score = shares.reduce((sum, share) => sum + share);
    return { skill, score: score && score + 0.2 / words(skill.name).length };
  });
  const best = Math.max(...scored.map((each) => each.score));
  return scored.filter((each) => each.score > best / 2).sort((a, b) => b.score - a.score).map((each) => each.skill);
}
