# What policy systems call things, in lower case and without accents, spaces or punctuation; the likeliest first.
columns:
  policy_id: [policyid, policyno, policynr, policynumber, policyref, policy, polno, polid, polnum, contractid, contractno,
              contractnumber, contract, vertragsnummer, vertragsnr, vertrag, policennummer, policenr, police, vsnr,
              versicherungsnummer, numeropolice, nocontrat, contrat, polisnummer, poliza, polizza, pointid, memberid, id]
  product: [product, productcode, productname, producttype, plan, plancode, tariff, tarif, produkt, produit, producto,
            prodotto, cover, covertype, specid, policytype]
  state: [status, policystatus, state, zustand, vertragsstatus, statut, estado]
  sex: [sex, gender, geschlecht, geschl, sexe, sexo, sesso, geslacht, kon, kjonn]
  birth_date: [birthdate, dateofbirth, dob, born, birthday, geburtsdatum, gebdatum, gebdat, geboren, datedenaissance,
               datenaissance, geboortedatum, fodselsdato, fechadenacimiento, fechanacimiento, datadinascita]
  age: [age, attainedage, currentage, alter, alder, leeftijd, edad]
  issue_age: [issueage, ageatentry, entryage, ageatissue, eintrittsalter, agealasouscription]
  issue_date: [issuedate, dateofissue, startdate, inceptiondate, inception, commencementdate, commencement, effectivedate,
               entrydate, start, versicherungsbeginn, vertragsbeginn, beginn, datedeffet, dateeffet, ingangsdatum,
               tegningsdato, fechadeefecto]
  months_in_force: [durationmth, durationmonths, durationm, monthsinforce, elapsedmonths, policymonths]
  policy_time: [policytime, yearsinforce, durationyears, elapsedyears, duration]
  years: [years, term, policyterm, termyears, coverterm, laufzeit, versicherungsdauer, dauer, duree, looptijd, lobetid]
  term_months: [termmonths, termmth, policytermmonths]
  maturity_date: [maturitydate, maturity, expirydate, expiry, enddate, ablauf, ablaufdatum, vertragsende, dateecheance,
                  echeance, einddatum, udlobsdato]
  count: [count, policycount, policies, numberofpolicies, lives, anzahl, antal, aantal, nombre]
  sum_assured: [sumassured, suminsured, faceamount, deathbenefit, sa, versicherungssumme, summe, vs, capital,
                capitalassure, verzekerdbedrag, forsikringssum, sumaasegurada]
  premium: [annualpremium, yearlypremium, jahresbeitrag, jahrespramie, primeannuelle, jaarpremie, premium, grosspremium,
            beitrag, pramie, prime, premie, praemie, prima]
  monthly_premium: [monthlypremium, monatsbeitrag, primemensuelle, maandpremie]
  annuity: [annualannuity, annualpension, jahresrente, renteannuelle, annuity, annuityamount, pension, rente]
  monthly_annuity: [monthlyannuity, monthlypension, monatsrente]
codes:
  sex:
    M: [m, male, man, mannlich, h, homme, mand, mann, hombre, "1"]
    F: [f, female, woman, w, weiblich, femme, k, kvinde, kvinna, v, vrouw, frau, mujer, "2"]
  state:
    alive: [alive, active, inforce, if, aktiv, lebend, envigueur, actif, inpayment, premiumpaying]
    dead: [dead, deceased, death, tot, verstorben, decede]
    lapsed: [lapsed, lapse, cancelled, surrendered, storniert, storno, resilie]
products:  # parts of a product's name
  annuity: [annuit, pension, rente, lijfrente]
  endowment: [endow, endw, kapital, gemischt, mixte]
  whole_life: [whole, wl, lebenslang, sterbegeld, vieentiere]
  term: [term, risk, risiko, rlv, tempor]
